# shellcheck shell=bash
# Sourced by the board's first process: see board.sh. A failure ends it, and so the guest.
set -e

install_fatftl() {
    if [[ -n $DEB ]]; then
        dpkg --no-triggers --path-include='*' --install "$DEB"
        return
    fi
    cp "$FATFTL_BUILD/fatftl" /usr/bin
    cp "$FATFTL_PLUGIN" "$PLUGIN_DIRECTORY"
    ln -sf /usr/bin/fatftl /sbin/mount.fatftl
    ln -sf /usr/bin/fatftl /sbin/umount.fatftl
    sed 's|[@]bindir[@]|/usr/bin|' "$SOURCE_TOP/host/gadget.service.in" \
        >/lib/systemd/system/fatftl-gadget@.service
}

await_node() {
    for _ in {1..600}; do
        [[ ! -e $1 ]] || return 0
        sleep 0.1
    done
    return 1
}

# A new NVDIMM is a disk. It remembers having been made a DAX device.
set_up_nvdimm() {
    modprobe --all nfit nd_pmem dax_pmem device_dax
    ndctl wait-scrub >/dev/null 2>&1 || true
    await_node /sys/bus/nd/devices/namespace0.0
    ndctl list | grep -q devdax || ndctl create-namespace -f -e namespace0.0 -m devdax
    await_node /dev/dax0.0
}

# None of the host's own services, and nothing that would clean /tmp, where the tests' files are.
set_up_systemd() {
    rm -rf /etc/systemd/system /.dockerenv /lib/systemd/system/{multi-user,timers}.target.wants
    (cd /lib/systemd/system/sysinit.target.wants && find . -type l -not -name '*udev*' \
        -not -name '*journald*' -not -name '*modules-load*' -not -name '*config*' -delete)
    mkdir -p /etc/systemd/system/multi-user.target.wants
    ln -s /dev/null /etc/systemd/system/systemd-remount-fs.service
    ln -s /lib/systemd/system/multi-user.target /etc/systemd/system/default.target
    # An emulated processor is slow. The agent lasts to the end, and holds up no shutdown.
    printf '%s\n' '[Manager]' DefaultDeviceTimeoutSec=10min DefaultTimeoutStartSec=10min \
        DefaultTimeoutStopSec=10min >/etc/systemd/system.conf
    printf '%s\n' '[Unit]' 'DefaultDependencies=no' 'After=basic.target' '[Service]' \
        "ExecStart=/agent $PWD" >/etc/systemd/system/agent.service
    ln -s ../agent.service /etc/systemd/system/multi-user.target.wants
}

mkdir -p /dev/shm
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /dev/shm
install_fatftl
: >/etc/fstab
modprobe --all sdhci-pci mmc_block
await_node "$CARD"
[[ $NVRAM != nvdimm ]] || set_up_nvdimm
[[ $BOARD_INIT != systemd ]] || set_up_systemd
eval "$BOARD_SETUP"
mount -o remount,ro,bind /
[[ $BOARD_INIT != systemd ]] || exec /lib/systemd/systemd
set +e
