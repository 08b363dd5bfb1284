package fuzz

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
)

// childVariable holds the orders of a test binary that is to write until it is killed.
const childVariable = "BFTREE_FUZZ_CHILD"

const childWrites = 600

type childOrders struct {
	Seed    uint64
	Dir     string
	Options *bftree.Options
	From    progress
}

// childReport goes to the parent before a write begins and after it returns.
type childReport struct {
	IO               string
	Durable, Started progress
}

func writeUntilKilled(encoded string) error {
	var orders childOrders
	if err := json.Unmarshal([]byte(encoded), &orders); err != nil {
		return err
	}
	tm, l, out := newTeam(orders.Seed, childWrites), newLedger(orders.From), json.NewEncoder(os.Stdout)
	route := ""
	l.changed = func() { _ = out.Encode(childReport{route, l.durable, l.started}) }
	l.changed()
	tree, err := bftree.Open(orders.Dir, orders.Options)
	if err != nil {
		return err
	}
	route = tree.Stats().IO
	if err := tm.work(tree, orders.Options.Durability, l); err != nil {
		return err
	}
	_, _ = io.Copy(io.Discard, os.Stdin) // ends only if the parent dies
	return errors.New("the parent has gone")
}

// TestKill sends SIGKILL to real processes that write to real files, through
// io_uring where the machine has it, several times for each store.
func TestKill(t *testing.T) {
	if !haveRing() {
		t.Log("this machine has no io_uring, so the children use plain calls")
	}
	forSeeds(t, 3, func(t *testing.T, seed uint64) {
		g, tm, root := workload.NewGenerator(seed), newTeam(seed, childWrites), t.TempDir()
		orders := childOrders{Seed: seed, Dir: storeDir(root)}
		var reader *sharedReader // lasts through the next child's recovery and work
		for round := range sized(6, 2) {
			orders.Options = g.Options(root)
			orders.Options.CacheSize = workload.SmallestCache
			orders.Options.Durability = bftree.Durability((seed + uint64(round)) % 3)
			orders.Options.DirectIO = g.OneIn(2) && haveDirectIO()
			if haveRing() {
				orders.Options.IO = bftree.IOUring
			}
			// One report in means a kill during Open, which here is a recovery.
			last, beside := killChild(t, orders, workload.Pick(g, 1, 200+g.IntN(800), 200+g.IntN(800), 200+g.IntN(800)), tm)
			if haveRing() && last.IO != "" && !strings.HasPrefix(last.IO, "io_uring") {
				t.Fatalf("the child used %q", last.IO)
			}
			if orders.From = locateInCopy(t, tm, orders, last); reader != nil {
				must(t, tm.closeShared(reader))
			}
			reader = beside
		}
		if reader != nil {
			must(t, tm.closeShared(reader))
		}
	})
}

// locateInCopy recovers a copy of the store, which leaves the next child a recovery
// of its own to be killed in. That child, like this copy, must find all that the
// page cache holds.
func locateInCopy(t *testing.T, tm *team, orders childOrders, last childReport) progress {
	dir, g := t.TempDir(), workload.NewGenerator(orders.Seed)
	if _, err := os.Stat(orders.Dir); err == nil {
		// Writes in the dead child's ring hold the lock until they end.
		if tree, err := bftree.Open(orders.Dir, g.ReadOnlyOptions()); err == nil {
			must(t, tree.Close())
		}
		must(t, os.CopyFS(dir, os.DirFS(orders.Dir)))
	}
	tree, err := bftree.Open(dir, g.SmallestOptions())
	must(t, err)
	at, err := tm.locate(tree, orders.From.union(last.Durable), last.Started)
	if err = errors.Join(err, tree.Close()); err != nil {
		t.Fatalf("after a kill under %s: %v", workload.Describe(orders.Options), err)
	}
	return at
}

// killChild kills a child once it has sent so many reports, or has begun its last
// write, and returns the last report that it got out. Half way, it opens a reader beside the child.
func killChild(t *testing.T, orders childOrders, reports int, tm *team) (last childReport, beside *sharedReader) {
	encoded, err := json.Marshal(orders)
	must(t, err)
	self, err := os.Executable()
	must(t, err)
	child := exec.CommandContext(t.Context(), self)
	child.Env = append(os.Environ(), childVariable+"="+string(encoded))
	var complaints bytes.Buffer
	child.Stderr = &complaints
	_, err = child.StdinPipe()
	must(t, err)
	output, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	killed := false
	for in, half := json.NewDecoder(output), reports/2; in.Decode(&last) == nil; {
		if reports == half && last.IO != "" && (runtime.GOOS == "linux" || runtime.GOOS == "windows") {
			beside, err = tm.openShared(orders.Dir, workload.NewGenerator(orders.Seed).SmallestOptions(), last.Durable, func() progress {
				return progress{childWrites, childWrites, childWrites, childWrites}
			})
			must(t, err)
		}
		if reports--; !killed && (reports == 0 || last.Started[0] == len(tm.scripts[0])) {
			killed = child.Process.Kill() == nil
		}
	}
	if err := child.Wait(); !killed || complaints.Len() > 0 {
		t.Fatalf("the child failed by itself (%v): %s", err, &complaints)
	}
	return last, beside
}
