#!/bin/sh
# Tune the network's shipped rules, and the agents' rivals. Run it from the project's root.
# It takes about two hours on two cores.
set -eu
export OMP_NUM_THREADS=1
shipped=baselines/tuning/shipped tuned=benchmarks/tuned

network() { out=$1; shift; urllc tune --env network --out "$shipped/$out.toml" "$@"; }
network utility --methods utility --arrival-rate 0.37 --budget 1000
network utility-beams --methods "utility:$shipped/utility.toml" --arrival-rate 0.44 --cooperation beams
plus="--methods utility-plus --episode-length 80"
network utility-plus $plus --arrival-rate 0.43 --budget 1500 --episodes 6
network utility-plus-beams $plus --arrival-rate 0.51 --cooperation beams --budget 1200 --episodes 5
quick="--budget 120 --episodes 10"
network link-adaptation --methods link-adaptation --arrival-rate 0.24 $quick
network link-adaptation-beams --methods link-adaptation --arrival-rate 0.29 --cooperation beams $quick
network reuse --methods reuse --arrival-rate 0.15 $quick
network reuse-beams --methods reuse --arrival-rate 0.16 --cooperation beams $quick

hall() {
    urllc tune --env network --scenario factory-network --speed 0.83 --arrival-rate 0.25 --num-drops 8 \
        --episodes 4 --episode-length 80 --warm-up 15 \
        --methods "$1" --num-users "$2" --budget "$3" --out "$tuned/network/hall-$1.toml"
}
hall distilled 9 600
hall utility 8 400
hall link-adaptation 5 150

band() { out=$1; shift; urllc tune --env band --methods band-search --out "$tuned/$out.toml" "$@"; }
band wide --scenario wide --time-limit 0.025 --instances 25 --budget 500
band band --time-limit 0.006 --instances 80

traffic() { out=$1; shift; urllc tune --env traffic --out "$tuned/$out.toml" "$@"; }
traffic default --methods max-weight
traffic mixed --methods max-weight --scenario mixed --budget 450 --episodes 50
start="--methods max-weight:$tuned/default.toml"
traffic dense $start --scenario dense --budget 200 --episodes 40
traffic bursty $start --arrivals bursty --arrival-rate 0.25 --budget 250 --episodes 150
traffic patient $start --deadline 8 --budget 250 --episodes 100
traffic fast $start --correlation 0.2 --budget 250 --episodes 150
traffic light $start --arrival-rate 0.2 --budget 200 --episodes 300
traffic periodic $start --arrivals periodic --arrival-rate 0.25 --deadline 3 --budget 200 --episodes 300
traffic rare $start --snr-db 20 --arrival-rate 0.42 --budget 200 --episodes 400

python -m benchmarks.frame_settings
