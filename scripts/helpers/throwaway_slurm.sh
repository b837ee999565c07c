# A SLURM of one node, for scripts/check-slurm to source. It authenticates nobody, so call
# start_slurm only in a network and a process table of your own.

# within SECONDS CONDITION...
within() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.5
    done
}

is_idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }

# start_slurm FOLDER: the node claims 4 cores of 2 threads, whatever the machine has.
start_slurm() {
    unset "${!SLURM_@}" "${!SBATCH_@}" "${!SALLOC_@}" "${!SRUN_@}"
    export SLURM_CONF=$1/slurm.conf
    hostname localhost
    ip link set lo up
    # The C library resolves no names while 127.0.0.1 is the only address.
    ip address add 127.0.0.2/8 dev lo
    mkdir "$1"/{state,spool,tmp}
    cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
SlurmUser=root
StateSaveLocation=$1/state
SlurmdSpoolDir=$1/spool
# In /tmp, a folder that PMIx has left from an earlier check would stop the job of the same number.
TmpFS=$1/tmp
SlurmctldPidFile=$1/slurmctld.pid
SlurmdPidFile=$1/slurmd.pid
SlurmdLogFile=$1/steps.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
LaunchParameters=use_interactive_step
KillWait=120
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1000
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 Sockets=1 CoresPerSocket=4 ThreadsPerCore=2 RealMemory=16000
PartitionName=check Nodes=localhost Default=YES State=UP
CONF
    # From version 24 on, slurmd wants control groups unless it is told otherwise.
    if (($(slurmd -V | grep -oE '[0-9]+' | head -n 1) >= 24)); then
        echo CgroupPlugin=disabled >"$1/cgroup.conf"
    fi
    slurmctld -D >"$1/slurmctld.log" 2>&1 &
    slurmd -D >"$1/slurmd.log" 2>&1 &
    within 30 is_idle
}
