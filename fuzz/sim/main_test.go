package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/fuzz/sim/internal/report"
)

// simulate runs the command, and returns what it has printed.
func simulate(t *testing.T, wantPass bool, arguments ...string) string {
	t.Helper()
	var out bytes.Buffer
	passed, err := run(t.Context(), arguments, &out)
	if err != nil || passed != wantPass {
		t.Fatalf("sim %s: passed is %t, with the error %v:\n%s", strings.Join(arguments, " "), passed, err, &out)
	}
	return out.String()
}

func TestSeeds(t *testing.T) {
	seeds := "1-250"
	if testing.Short() {
		seeds = "1-100"
	}
	out := simulate(t, true, "-seed", seeds)
	t.Log(out)
	for _, event := range []string{
		"backups", "streams", "bulk loads", "shared readers", "clock jumps", "kills", "power cuts",
		"calls that met a full disk", "calls that met a sector that always fails", "calls that met reads that fail once",
		"splits", "joins", "evictions", "index reads", "conflicts", "expired keys", "write stalls", "fast tier hits",
	} {
		if !regexp.MustCompile(`\d ` + event).MatchString(out) {
			t.Errorf("no seed has reached %s", event)
		}
	}
	// The other known faults are too rare to show in every set of seeds.
	common := []report.Check{report.FailedWrites, report.SharedMoment, report.WasteReaders, report.WasteDeadlines, report.WasteDictionaries}
	for _, check := range common {
		if slices.Contains(report.Known, check) && !strings.Contains(out, string(check)+" (") {
			t.Errorf("no seed fails the check %s; if its fault is mended, take it off report.Known", check)
		}
	}
}

// The second run of each seed has another process, other seeds before it and, if there is a race
// detector, another build that is many times slower. So it also looks for data races.
func TestSeedsReplay(t *testing.T) {
	seeds := report.Seed(60)
	if testing.Short() {
		seeds = 10
	}
	var digests [2]map[report.Seed]uint64
	for i, race := range []bool{false, hasRaceDetector()} {
		p, err := build(t.Context(), t.TempDir(), race)
		if err != nil {
			t.Fatal(err)
		}
		s := search{settings: &settings{first: 1001, last: 1000 + seeds, workers: 1 + i}, plain: p}
		digests[i] = map[report.Seed]uint64{}
		for o := range s.startWorkers(t.Context()) {
			if o.err != nil || o.Aborted {
				t.Errorf("go -C fuzz/sim run . -seed %d -race=%t: %v %v", o.Seed, race, o.err, o.Findings)
			}
			digests[i][o.Seed] = o.Digest
		}
	}
	distinct := map[uint64]bool{}
	for seed, digest := range digests[0] {
		distinct[digest] = true
		if again := digests[1][seed]; again != digest {
			t.Errorf("seed %d has the traces %016x and %016x", seed, digest, again)
		}
	}
	if len(distinct) != int(seeds) {
		t.Errorf("%d seeds have %d traces", seeds, len(distinct))
	}
}

// plant has the go command build the engine with one text of a file replaced.
func plant(t *testing.T, file, text, replacement string) {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("../..", file))
	if err != nil {
		t.Fatal(err)
	}
	source, err := os.ReadFile(path)
	if err != nil || !bytes.Contains(source, []byte(text)) {
		t.Fatalf("%s has no %q: %v", file, text, err)
	}
	changed, overlay := filepath.Join(t.TempDir(), "changed.go"), filepath.Join(t.TempDir(), "overlay.json")
	for name, content := range map[string][]byte{
		changed: bytes.Replace(source, []byte(text), []byte(replacement), 1),
		overlay: fmt.Appendf(nil, `{"Replace": {%q: %q}}`, path, changed),
	} {
		if err := os.WriteFile(name, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("GOFLAGS", os.Getenv("GOFLAGS")+" -overlay="+overlay)
}

func TestPlantedInversionIsExplainedAndReplays(t *testing.T) {
	const bounds = "start, end, err := l.buffer.bounds()\n"
	plant(t, "wal/rotate.go", bounds, bounds+"l.writeTurn.Lock()\nl.beginSync()\nl.endSync()\nl.writeTurn.Unlock()\n")
	out := simulate(t, false, "-seed", "1-20", "-workers", "1")
	for _, want := range []string{"the last steps:", "locks LogWrite in wal.Log.Rotate (rotate.go:", "holds LogWrite waits for LogSync"} {
		if !strings.Contains(out, want) {
			t.Errorf("the output lacks %q:\n%s", want, out)
		}
	}
	failure := regexp.MustCompile(`FAIL: seed \d+, check panic, step \d+`).FindString(out)
	replay := regexp.MustCompile(`replay: go -C fuzz/sim run \. (.*)`).FindStringSubmatch(out)
	if failure == "" || replay == nil {
		t.Fatalf("the output has no failure, or no command:\n%s", out)
	}
	if again := simulate(t, false, strings.Fields(replay[1])...); !strings.Contains(again, failure) {
		t.Errorf("%q does not give %q:\n%s", replay[0], failure, again)
	}
}

func TestBadFlags(t *testing.T) {
	for arguments, want := range map[string]string{
		"":                     "give -seed",
		"7":                    "use -seed",
		"-seed x":              "neither a number nor a range",
		"-seed 9-3":            "neither a number nor a range",
		"-seed 1 -skip answer": "the checks are [answers",
		"-for 1m -workers 0":   "above zero",
	} {
		if _, err := run(t.Context(), strings.Fields(arguments), new(bytes.Buffer)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("sim %s gives %v, want %q", arguments, err, want)
		}
	}
}
