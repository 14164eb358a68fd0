#!/usr/bin/env bash
# A job array of workers. Each uses the cores and memory that Slurm gives it, and ends when there is no work.
#
#   export THETATUNE_SERVER=https://tune.example.org
#   sbatch --array=1-50 deploy/slurm/workers.sbatch --engine mine=$HOME/engines/mine
#
# Arguments are passed to `thetatune worker`. Set THETATUNE to the command's path if it is not on the PATH.

#SBATCH --job-name=thetatune
#SBATCH --array=1-4
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=512M
#SBATCH --time=04:00:00
#SBATCH --output=thetatune-%A-%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:TERM@60

set -euo pipefail
: "${THETATUNE_SERVER:?Set THETATUNE_SERVER to the address of the server}"

# The token file wins over THETATUNE_TOKEN: a job inherits that from the shell that submits it, where it is often the
# admin's. Slurm may also keep a job's environment in its accounting database.
token_file=${THETATUNE_TOKEN_FILE:-$HOME/.thetatune-token}
if [[ -n ${THETATUNE_TOKEN_FILE:-} || -e $token_file || -z ${THETATUNE_TOKEN:-} ]]; then
    if [[ ! -r $token_file || -z $(tr -d '[:space:]' <"$token_file") ]]; then
        echo "$token_file holds no token. Put one from 'thetatune token create slurm' in it." >&2
        exit 1
    fi
    THETATUNE_TOKEN=$(<"$token_file")
fi
export THETATUNE_TOKEN
unset THETATUNE_ADMIN_TOKEN

# With exec, Slurm's signals reach the worker, which then reports its finished pairs and releases the rest.
exec "${THETATUNE:-thetatune}" worker --no-save --exit-when-idle 5m "$@"
