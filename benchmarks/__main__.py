"""``python -m benchmarks [PARTS]`` times the CPU, and ``python -m benchmarks gpu`` checks a GPU."""

import sys

if __name__ == "__main__":
    if sys.argv[1:2] == ["gpu"]:  # each imports only what it needs
        from benchmarks import gpu

        sys.exit(gpu.main(sys.argv[2:]))
    from benchmarks import speed

    speed.main()
