#!/usr/bin/env bash
# Build the image with podman, and test the compose stack in it. Start it with: make test-containers
#
# The base images come from a registry. Where none answers, or with STAND_INS=1, they are built from
# Debian's packages. Images, volumes and networks are kept apart from the user's own, in STATE.
set -euo pipefail
cd "$(dirname "$0")/../.."
STATE=${STATE:-/var/tmp/macrovol-containers-$(id -u)}
PYTHON_IMAGE=$(sed -n 's/^FROM //p' deploy/Dockerfile)
POSTGRES_IMAGE=$(sed -n 's/^ *image: \(postgres.*\)/\1/p' docker-compose.yml)

for tool in podman runc catatonit; do
    command -v $tool > /dev/null && continue
    echo "This needs $tool. On Debian: apt-get install podman runc netavark aardvark-dns" \
        "catatonit iproute2 iptables mmdebstrap" >&2
    exit 2
done

install -d -m 700 "$STATE" "$STATE/networks"
export CONTAINERS_CONF=$STATE/containers.conf CONTAINERS_STORAGE_CONF=$STATE/storage.conf
cat > "$CONTAINERS_STORAGE_CONF" << END
[storage]
driver = "overlay"
graphroot = "$STATE/storage"
rootless_storage_path = "$STATE/storage"
runroot = "$STATE/run"
END
cat > "$CONTAINERS_CONF" << END
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "$STATE/tmp"
[network]
network_backend = "netavark"
network_config_dir = "$STATE/networks"
END

debian() { # NAME PACKAGES
    podman image exists "$1" && return
    mmdebstrap --quiet --variant=minbase --include="$2" bookworm "$STATE/$1.tar"
    podman import --quiet "$STATE/$1.tar" "$1"
    rm "$STATE/$1.tar"
}

stand_ins() {
    local context=$STATE/context
    debian debian-python python3-venv,curl
    debian debian-postgres postgresql-15
    mkdir -p "$context"
    cp tests/containers/postgres.sh "$context"
    if ! cmp --silent deploy/requirements.txt "$context/downloaded"; then
        # The Redis client needs async-timeout on Debian's Python 3.11.2.
        python -m pip download --quiet --python-version 3.11 --only-binary :all: \
            --dest "$context/wheels" --requirement deploy/requirements.txt async-timeout setuptools
        cp deploy/requirements.txt "$context/downloaded"
    fi
    for stage in "python $PYTHON_IMAGE" "postgres $POSTGRES_IMAGE"; do
        podman build --quiet --network none --file tests/containers/stand-ins.Dockerfile \
            --target "${stage% *}" --tag "${stage#* }" "$context"
    done
}

if [ -z "${STAND_INS:-}" ] && podman pull --quiet "$PYTHON_IMAGE" "$POSTGRES_IMAGE"; then
    bases="the real base images" offline=
else
    bases="stand-ins for the base images" offline="--network=none"
    stand_ins
fi

POSTGRES_PASSWORD=unused PREFECT_API_AUTH_STRING=unused MACROVOL_BROWSE_TOKEN=unused \
    podman-compose --podman-build-args="--pull=never $offline" build

# Without root, podman keeps containers in a network namespace of its own.
apart=(env)
[ "$(id -u)" = 0 ] && apart=(unshare --net sh -c 'ip link set lo up && exec "$@"' sh)
MACROVOL_TEST_CONTAINERS=1 "${apart[@]}" pytest --exitfirst tests/containers
echo "The compose stack passed, on $bases."
