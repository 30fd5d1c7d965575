#!/bin/bash
# make-kernel.sh DIR: fetches Debian's own kernel package and makes DIR of it, for guest.sh.
# Nothing is installed, so this needs apt's package lists but not root.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

if [[ $(uname -m) != x86_64 ]]; then
    echo "$0: the test guest runs the host's programs on an x86-64 kernel; use such a host" >&2
    exit 1
fi
here=$(realpath "$(dirname "$0")")
result=$(realpath -m "$1")
mkdir -p "$(dirname "$result")"
work=$(mktemp -d "$result.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"

unpack_package() {
    local package
    package=$(LC_ALL=C apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')
    apt-get -qq -o APT::Sandbox::User=root -o Acquire::Retries=3 download "$package" || {
        echo "$0: cannot fetch Debian's linux-image-amd64; run apt-get update and try again" >&2
        exit 1
    }
    dpkg-deb --fsys-tarfile ./*.deb | tar -x --wildcards './boot/*' '*/modules.*' \
        '*/kernel/'{block,crypto,fs,lib,net/9p,drivers/{acpi,block,char,dax,md,mmc,nvdimm,scsi,usb,virtio}}
    version=$(ls lib/modules)
    depmod --basedir . "$version"
}

# An emulated processor takes seconds to decompress the kernel, so give it a plain one.
# The offsets are those of the x86 boot protocol.
decompress_kernel() {
    local image=boot/vmlinuz-$version setup_sectors offset length
    setup_sectors=$(od -An -tu1 -j $((0x1f1)) -N 1 "$image")
    read -r offset length < <(od -An -tu4 -j $((0x248)) -N 8 "$image")
    dd if="$image" iflag=skip_bytes,count_bytes bs=1M status=none \
        skip=$(((setup_sectors + 1) * 512 + offset)) count=$((length)) |
        xz --decompress --single-stream >out/vmlinux
}

make_initramfs() {
    local module count=100
    mkdir -p initramfs/{bin,modules}
    cp /bin/busybox initramfs/bin/
    cp "$here/init.sh" initramfs/init
    cp "$here/agent.sh" initramfs/agent
    modprobe --dirname . --set-version "$version" --show-depends --all \
        virtio_pci virtio_blk 9pnet_virtio 9p overlay vfat nls_cp437 nls_ascii nls_utf8 |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
        while read -r module; do
            cp "$module" "initramfs/modules/$((count++)).ko"
        done
    (cd initramfs && find . | busybox cpio -o -H newc 2>/dev/null) >out/initramfs
}

mkdir out
unpack_package
decompress_kernel
make_initramfs
mv lib/modules out/
rm -rf "$result"
mv out "$result"
