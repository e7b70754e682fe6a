#!/bin/sh
# Runs ngspice, and turns its line "peak = 2.19" into output.json.
set -e
ngspice -b filter.cir
awk '$1 == "peak" { print "{\"peak\": " $3 "}" }' peak.txt > output.json
