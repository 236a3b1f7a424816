"""Time and memory of a whole run at the size of a production CDN."""

from tests.benchmarks._processes import CDNLAB, measure

CDN = ["run", "--topology", "barabasi-albert,nodes=3015", "--surrogates", "1000", "--json"]


def run(requests):
    return measure([*CDNLAB, *CDN, "--workload", f"zipf,objects=10M,requests={requests}"])


def main():
    print("1,000 surrogates and 10M objects. Goal: under 8 GB, and at most 11 times as long.")
    # A slow short run, or one that compiles, would flatter the ratio.
    tenth, whole = min(run("10M") for _ in range(3)), run("100M")
    for requests, (cpu_s, _, peak_bytes, _) in (("10M", tenth), ("100M", whole)):
        print(f"{requests:>5} requests: {cpu_s:6.1f} CPU s, {peak_bytes / 1e9:.2f} GB")
    print(f"ten times the requests take {whole.cpu_s / tenth.cpu_s:.1f} times as long")


if __name__ == "__main__":
    main()
