#!/bin/sh
# The one-slot figures of docs/results.md, into results/. Run it from the project's root.
set -eu
export OMP_NUM_THREADS=1
methods=optimal,agent,agent-raw,beam,local-search,greedy,deflation,sca-tuned,sca,shannon,sus,strongest,random
for scenario in hotspot mixed dense ultra-dense; do
    urllc evaluate --scenario $scenario --methods $methods --instances 2000 --against agent \
        --out results/$scenario.jsonl
done
urllc evaluate --num-users 64 --num-antennas 16 --methods agent,beam,local-search,greedy,sca-tuned \
    --instances 200 --against agent --time-limit 1 --out results/64x16.jsonl
python -m benchmarks.plot_quality results docs/images/quality.png
