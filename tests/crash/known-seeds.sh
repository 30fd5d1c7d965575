#!/bin/bash
# Trials that a long campaign is needed to find by chance.
set -euo pipefail

# A deleted file's staged sectors lie past the size of the clip that took its cluster.
tests/crash/crash --seed 150009

# A cut destroys a page of the FAT, and the next tears its rebuilding.
tests/crash/crash --seed 18
