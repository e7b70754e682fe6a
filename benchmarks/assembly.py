"""Whether the kernel's inner loops fit the registers of CPUs that may not be here to run them.

As a script, with a CPU and a precision, this prints that kernel's assembly.
"""

import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.cpus import AVX2_FEATURES
from benchmarks.timing import print_header, print_row

_X86 = "x86_64-unknown-linux-gnu"
_AVX512 = AVX2_FEATURES + ",+avx512f,+avx512bw,+avx512dq,+avx512vl"
CPUS = {
    "haswell": (_X86, AVX2_FEATURES),
    "znver3": (_X86, AVX2_FEATURES),
    "skylake-avx512": (_X86, _AVX512),
    "znver4": (_X86, _AVX512),
    "neoverse-n1": ("aarch64-unknown-linux-gnu", "+neon"),
}
_MULTIPLY_ADD = re.compile(r"vfn?m(?:add|sub)\d+p[sd]\s.*%([xyz]mm)\d+$|fml[as]\s+(v)\d+", re.M)
_ON_THE_STACK = re.compile(r"^(?=.*(?:mm\d|\sq\d)).*(?:\(%rsp\)|\[sp\b)", re.M)


class Loop(NamedTuple):
    """A loop without branches inside."""

    registers: list[str]  # the kind that each of its packed multiply-adds works on
    spills: int  # its vector loads and stores on the stack
    is_product: bool  # whether multiply-adds are all of its arithmetic, and it compares nothing


def inner_loops(cpu: str, precision: str) -> list[Loop]:
    """Those that multiply and add. The layout is fixed on import, so this takes a new process."""
    command = [sys.executable, "-m", __name__, cpu, precision]
    text = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    loops = []
    for label, block in re.findall(r"^(\.LBB\w+):\n((?:\t.*\n)+)", text, re.M):
        body, closed, _ = block.partition(f"{label}\n")
        if closed and (found := _MULTIPLY_ADD.findall(body)):
            other = re.search(r"^\s(v(add|sub|mul|cmp\w+)p[sd]|f(add|sub|mul|cm\w+))\s", body, re.M)
            spills = len(_ON_THE_STACK.findall(body))
            loops.append(Loop(["".join(kind) for kind in found], spills, not other))
    return loops


def assembly(cpu: str, precision: str) -> str:
    """Numba's code for that CPU's layout, through LLVM's back end for that CPU."""
    import llvmlite.binding as llvm
    import numba
    import numpy as np

    import plom_dist as plom
    from plom_dist.chains import compiled, registers

    triple, features = CPUS[cpu]
    registers.LAYOUT = registers.layout_for(triple, features)
    from plom_dist.chains.isde import kernel

    def capture(function, *arguments):
        signature = tuple(map(numba.typeof, arguments))
        code.append(numba.njit(signature, **compiled.JIT_OPTIONS)(function).inspect_llvm(signature))
        return True

    code, kernel.run_compiled = [], capture
    chains = kernel.CompiledChains(np.eye(4, 2), None, plom.Dynamics(precision=precision), None)
    chains.run(np.zeros((1, 4, 2)), np.zeros((1, 3), np.uint64), (1,))

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3)
    module = llvm.parse_assembly(code[0])
    module.triple, module.data_layout = triple, str(machine.target_data)
    return machine.emit_assembly(module)


def main() -> None:
    print_header(["CPU", "Precision", "Registers", "Most sums", "Spills: products", "Other loops"])
    for cpu in CPUS:
        for precision in ("single", "double"):
            loops = inner_loops(cpu, precision)
            products = [loop for loop in loops if loop.is_product]
            print_row(
                cpu,
                precision,
                ", ".join(sorted({kind for loop in products for kind in loop.registers})),
                max(len(loop.registers) for loop in products),
                sum(loop.spills for loop in products),
                sum(loop.spills for loop in loops if not loop.is_product),
            )


if __name__ == "__main__":
    print(assembly(*sys.argv[1:]))
