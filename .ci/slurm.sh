#!/bin/bash
# Runs a one-node Slurm on loopback, wholly inside FOLDER, until it gets SIGTERM or Ctrl-C.
#
#     .ci/slurm.sh FOLDER &
#     export SLURM_CONF=FOLDER/slurm.conf     # usable once FOLDER/ready exists
#
# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge. FOLDER holds Unix sockets
# and goes into slurm.conf, so its path must be short and plain.
set -euo pipefail

folder=$(realpath -m -- "${1:?usage: slurm.sh FOLDER}")
if [[ ! $folder =~ ^[A-Za-z0-9_./-]{1,70}$ ]]; then
    echo "slurm.sh: FOLDER must be a short path of letters, digits and _./-" >&2
    exit 2
fi
mkdir -p "$folder/state" "$folder/spool"
cd "$folder"
export PATH=$PATH:/usr/sbin SLURM_CONF=$folder/slurm.conf
node=$(hostname -s)

free_port() {
    local port
    while port=$((20000 + RANDOM % 10000)); (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do :; done
    echo "$port"
}
controller_port=$(free_port)
while node_port=$(free_port); ((node_port == controller_port)); do :; done

# config_overrides lets the node claim more cores and memory than the machine has.
# MPICH names its shared memory after the job's number, and hangs on what a killed job of the same
# number left behind. So the numbers start somewhere new each time.
cat >slurm.conf <<CONF
ClusterName=plom-dist-test
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
FirstJobId=$((1 + RANDOM * 1000))
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=5
NodeName=$node NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF

daemons=()
stop() {
    trap '' INT TERM
    if [[ -e ready ]]; then
        rm ready
        scancel --user=root || true
        for _ in {1..150}; do
            [[ $(squeue --noheader) ]] || break
            sleep 0.2
        done
    fi
    kill "${daemons[@]}" 2>/dev/null || true
    wait
}
trap stop EXIT
trap 'exit 0' INT TERM

wait_until() {
    for _ in {1..600}; do
        "$@" && return
        kill -0 "${daemons[-1]}" || break
        sleep 0.1
    done
    echo "slurm.sh: Slurm did not start." >&2
    tail -n 20 ./*.log >&2
    exit 1
}
node_is_idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }

(umask 077 && head -c 128 /dev/urandom >munge.key)
munged --foreground --force --socket="$folder/munge.socket" --key-file="$folder/munge.key" \
    --pid-file="$folder/munged.pid" --seed-file="$folder/munge.seed" 2>munged.log &
daemons+=($!)
wait_until test -S munge.socket
slurmctld -D -c >/dev/null 2>&1 &
daemons+=($!)
wait_until scontrol ping >/dev/null
slurmd -D -N "$node" >/dev/null 2>&1 &
daemons+=($!)
wait_until node_is_idle
touch ready
wait
