# shellcheck shell=bash
# Debian roots under systemd-nspawn, each in $TRIAL_DIR/NAME.
declare -A nspawn

make_root() { # NAME
    local mirror base=$TRIAL_DIR/base root=$TRIAL_DIR/$1
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    [ -e "$base/etc/os-release" ] && [ ! -e "$base/debootstrap" ] ||
        debootstrap --variant=minbase \
            --include=systemd,systemd-sysv,dbus,python3,python3-apt,ca-certificates,udev \
            bookworm "$base" "${mirror:?no Debian mirror: run apt-get update}"
    rm -rf "$root"
    cp -a "$base" "$root"
    cp /etc/ssl/certs/ca-certificates.crt "$root/etc/host-ca.pem" # for a proxy that signs for itself
    echo '127.0.0.1 localhost' >"$root/etc/hosts"
}

cgroups() { # NAME: its own folders, below ours, in the hierarchies that systemd uses
    local mount
    for mount in $(findmnt -n -o TARGET -t cgroup2); do
        echo "$mount$(sed -n 's/^0:://p' /proc/$$/cgroup)/sodarcal-$1"
    done
    for mount in $(findmnt -n -o TARGET -t cgroup -O name=systemd); do
        echo "$mount$(sed -n 's/.*:name=systemd://p' /proc/$$/cgroup)/sodarcal-$1"
    done
}

boot() { # NAME, and options for nspawn
    (
        for cgroup in $(cgroups "$1"); do
            mkdir -p "$cgroup" && echo $BASHPID >"$cgroup/cgroup.procs"
        done
        # A /run of its own lets nspawn work on a host that has no systemd.
        exec unshare --mount sh -c 'mount -t tmpfs tmpfs /run && exec systemd-nspawn "$@"' - \
            --quiet --directory "$TRIAL_DIR/$1" --boot --register=no --keep-unit \
            --link-journal=no --console=pipe "${@:2}"
    ) </dev/null >>"$TRIAL_DIR/$1.log" 2>&1 &
    nspawn[$1]=$!
    await 60 find_init "$1"
    await 120 on "$1" 'systemctl is-system-running --wait | grep -qE "running|degraded"'
}

find_init() { pgrep -P "${nspawn[$1]}" -x systemd >"$TRIAL_DIR/$1.pid"; }

halt() { # NAME...
    local name cgroup
    for name; do
        kill "${nspawn[$name]}" && wait "${nspawn[$name]}" || true
        unset "nspawn[$name]"
        rm -f "$TRIAL_DIR/$name.pid"
        for cgroup in $(cgroups "$name"); do find "$cgroup" -depth -type d -delete; done
    done
}

on() { deploy/trial/enter "$1" "${*:2}"; }

await() {
    local deadline=$((SECONDS + $1))
    shift
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "timed out: $*"
        sleep 0.5
    done
}

fail() {
    echo "FAILED: $*. Logs and the containers' roots are in $TRIAL_DIR." >&2
    exit 1
}
