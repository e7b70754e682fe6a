"""`plom-dist sample`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from plom_dist.cli import console
from plom_dist.cli import options as o
from plom_dist.cli.table_options import TableOptions
from plom_dist.errors import PlomError

_SHOWN_FEATURES = 12
_OUT = "Where to write: .zarr (which resumes), .csv, .npy, .parquet, .mat or .xlsx."


def run(
    *,
    data: o.Data = None,
    example: o.Example = False,
    realizations: o.Realizations = 100,
    out: Annotated[Path | None, o.flag("--out", _OUT, "FILE")] = None,
    m: o.Order = None,
    steps: o.Steps = None,
    whitened: Annotated[bool, o.flag("--whitened", "Write the whitened components H.")] = False,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
    as_json: o.Json = False,
    table: TableOptions,
    fit: o.FitOptions,
    chains: o.ChainOptions,
    place: o.PlaceOptions,
) -> None:
    """Write learned samples, and compare their means and variances with the data's."""
    from plom_dist.cli import inputs as do
    from plom_dist.report import summary as describe
    from plom_dist.runs import cost as estimate
    from plom_dist.runs import options as settings
    from plom_dist.sampling import export
    from plom_dist.tables import check_table_output

    settings.check_realizations(realizations)
    if out is None and not dry_run:
        raise PlomError(
            "Say where the samples go, such as --out learned.zarr or --out learned.csv."
        )
    out = out or Path("learned.zarr")
    to_store = export.is_store(out)
    do.check_outputs(data, out)
    with do.running(place):
        model = do.get_model(data, example, table, fit)
        written = model._whitened() if whitened else model
        if not to_store:
            layout = export.table_layout(written, realizations)
            check_table_output(out, **layout, overwrite=overwrite)
        run: dict[str, Any] = {"m": m, "steps": steps}
        if not dry_run:
            store = (out, "samples") if to_store else None
            written, seed = do.constrain_if_asked(
                written, chains, place, **run, store=store, overwrite=overwrite
            )
            model = replace(model, m=written.m, _constraint=written._constraint)
        block = settings.sampling_block(
            model, realizations=realizations, **run, dynamics=do.get_dynamics(model, chains)
        )
        if dry_run:
            describe.finish_dry_run(
                model,
                chains=realizations,
                hours=estimate.core_hours(model, [block]),
                size=estimate.sample_bytes(written, realizations, out.suffix.lower()),
                notes=["Writing, and any solve for constraints, are not counted."],
                as_json=as_json,
            )
            return
        found = export.export(written, block, out, seed=seed, overwrite=overwrite, **place.where)

    features = found.to_dataframe().reset_index()
    shown = features.dropna().nsmallest(_SHOWN_FEATURES, "variance_ratio").sort_index()
    header = ("feature", "mean: data", "learned", "std: data", "learned", "variance ratio")
    lines = [
        *describe.model_lines(model),
        describe.chains_line(f"{realizations:,}", found.attrs),
        f"Wrote   {realizations * model.n_samples:,} samples to {out}",
        "",
        f"They keep {found.attrs['variance_kept']:.0%} of the whitened data's variance."
        + (f" The {len(shown)} features that keep least:" if len(shown) < len(features) else ""),
        *console.table(header, shown.drop(columns="negative_share").to_numpy().tolist()),
    ]
    result = {
        "model": describe.model_object(model),
        **found.attrs,
        "out": str(out),
        "comparison": features.to_dict("records"),
    }
    console.finish(result, lines, as_json=as_json)
