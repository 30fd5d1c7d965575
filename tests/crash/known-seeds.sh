#!/bin/bash
# Trials that a long campaign is needed to find by chance.
set -euo pipefail

# A deleted file's staged sectors lie past the size of the clip that took its cluster.
tests/crash/crash --seed 150009
