package fuzz

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/base/ablate"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// TestDifferential runs random scripts against the tree and the model. Every fourth
// seed uses real files.
func TestDifferential(t *testing.T) {
	var suite tally
	forSeeds(t, sized(8, 4), func(t *testing.T, seed uint64) {
		synctest.Test(t, func(t *testing.T) {
			d := newDifferential(t, seed, seed%4 == 0)
			script := rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)})
			for range sized(250, 120) {
				d.step(byte(script.Uint64()), byte(script.Uint64()))
			}
			d.run(action{name: "documents", run: (*differential).packDocuments})
			d.run(action{name: "expire", run: (*differential).expireSome})
			d.finish()
			for event, count := range d.reached.totals() {
				suite.add(event, count)
			}
		})
	})
	wantReached(t, suite.totals(), "join", "filter hit", "flash commit", "checkpoint", "fast read",
		"commit", "rollback", "turn while writing", "failed write that shows", "index load", "index eviction", "stream",
		"dictionary", "shared slots", "expired key")
}

// FuzzDifferential lets the fuzzer write the script: two bytes a step, of which the
// first picks the action and the second seeds it.
func FuzzDifferential(f *testing.F) {
	f.Add(uint64(1), workload.Noise[:60])
	f.Add(uint64(2), workload.Noise[60:160])
	f.Fuzz(func(t *testing.T, seed uint64, script []byte) {
		synctest.Test(t, func(t *testing.T) {
			d := newDifferential(t, seed, false)
			for i := 0; i+1 < min(len(script), 400); i += 2 {
				d.step(script[i], script[i+1])
			}
			d.finish()
		})
	})
}

// differential is one run.
type differential struct {
	*workload.Generator
	t    *testing.T
	seed uint64
	root string
	disk *simdisk.Disk // nil for real files

	dir       string
	options   *bftree.Options
	tree      *bftree.Tree
	tx        *bftree.Tx     // if not nil, reads and writes go through it
	contents  model.Contents // as d.target shows them
	bucket    string         // the key space that actions work on
	snapshots []heldSnapshot
	queueEnd  int // the number of the queue's next key
	dirs      int // directories made so far
	reached   tally
	trace     []string
}

type heldSnapshot struct {
	*bftree.Snapshot
	contents model.Contents
}

func newDifferential(t *testing.T, seed uint64, realFiles bool) *differential {
	d := &differential{Generator: workload.NewGenerator(seed), t: t, seed: seed, contents: model.Contents{}}
	d.Now = time.Now
	if realFiles {
		d.root = t.TempDir()
	} else {
		d.disk = simdisk.New(seed)
		d.root = d.disk.Root()
		t.Cleanup(mount(d.disk))
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("options: %s\nthe last steps:\n%s", workload.Describe(d.options),
				strings.Join(d.trace[max(0, len(d.trace)-25):], "\n"))
		}
		if d.tree != nil {
			_ = d.tree.Close() // finish has checked Close, unless the run failed first
		}
	})
	d.Adjust = map[uint64]func(*bftree.Options){1: withFullFlashBuffer, 3: withPagedIndex}[seed%8]
	d.dir = d.newDir()
	d.open(d.drawOptions())
	return d
}

func (d *differential) note(format string, arguments ...any) {
	d.trace = append(d.trace, fmt.Sprintf(format, arguments...))
}

// step draws from its own two bytes alone, so that dropping one step from a script
// leaves the others much as they were, and the fuzzer can shrink a failure.
func (d *differential) step(choice, variant byte) {
	d.Rand = rand.New(rand.NewPCG(d.seed, uint64(choice)<<8|uint64(variant)))
	next := actionByByte[int(choice)*len(actionByByte)/256]
	if next.writes && d.options.ReadOnly {
		wantError(d.t, "a write", workload.Put(d.NewKey(), nil).Run(d.tree), bftree.ErrReadOnly)
		wantError(d.t, "a transaction", d.Transaction(d.contents, 3).Run(d.tree), bftree.ErrReadOnly)
		wantError(d.t, "a batch", d.Fill(100, 3).Run(d.tree), bftree.ErrReadOnly)
		d.close()
		d.open(d.drawOptions())
	}
	d.run(next)
}

func (d *differential) run(a action) {
	d.note("%s (%d records in %s)", a.name, len(d.model()), model.BriefBucket(d.bucket))
	a.run(d)
}

// finish presses on, in the smallest cache, until the run has reached the three
// events without which it would prove little. It fails if they do not come.
func (d *differential) finish() {
	d.audit()
	d.close()
	for attempt := 0; ; attempt++ {
		counts := d.reached.totals()
		if counts["split"] > 0 && counts["eviction"] > 0 && counts["copy-on-access"] > 0 {
			break
		}
		if attempt == 3 {
			d.t.Fatalf("the run lacks a split, an eviction or a copy-on-access: %v", counts)
		}
		d.open(&bftree.Options{CacheSize: workload.SmallestCache, Durability: bftree.NoLog, EncryptionKey: d.Secret})
		for _, e := range d.Fill(3*workload.SmallestCache, 3000).Edits {
			d.write(workload.Single(e))
			d.get(d.reader(), d.model(), d.Key(d.model()))
		}
		d.close()
	}
	must(d.t, auditDir(d.dir, d.ReadOnlyOptions(), d.contents))
}

func (d *differential) newDir() string {
	d.dirs++
	return filepath.Join(d.root, fmt.Sprint("store", d.dirs))
}

func (d *differential) drawOptions() *bftree.Options {
	options := d.Options(d.root)
	if d.OneIn(10) {
		options.CacheSize = 0
	}
	if d.disk == nil {
		drawIO(d.Generator, options)
		if small := ablate.Of(options); small.IndexMemory != 0 {
			small.IndexMemory = 128 << 10 // With less, a real disk would spend minutes on the index.
		}
		if options.Durability == bftree.SyncLog {
			options.Durability = bftree.AsyncLog // a real sync for each write would take minutes
		}
	}
	return options
}

func (d *differential) open(options *bftree.Options) {
	d.note("open %s", workload.Describe(options))
	tree, err := openStore(d.dir, d.tree != nil && d.OneIn(2), options) // The first Open makes the directory.
	must(d.t, err)
	d.tree, d.options = tree, options
}

// close leaves the model's contents in d.dir. Some snapshots stay open across it.
func (d *differential) close() {
	if d.options.InMemory {
		d.dir = d.newDir()
		must(d.t, d.tree.Backup(d.t.Context(), d.dir))
	}
	for len(d.snapshots) > 1 {
		d.dropSnapshot()
	}
	d.reached.addStats(d.tree.Stats())
	if d.OneIn(2) {
		must(d.t, d.reached.addIndexPaging(d.tree))
	}
	must(d.t, d.tree.Close())
	for _, held := range d.snapshots {
		_, err := held.Get(d.NewKey())
		wantError(d.t, "a snapshot of a closed tree", err, bftree.ErrClosed)
	}
	d.snapshots = nil
}

func (d *differential) reopen() {
	d.close()
	options := d.drawOptions()
	switch d.IntN(8) {
	case 0:
		options.ReadOnly = true
	case 1:
		options.InMemory, options.FastDir, options.FastSize = true, "", 0
		options.IO, options.DirectIO = bftree.IOAuto, false
	}
	d.open(options)
	if options.InMemory {
		d.writeAcross(workload.Load(d.contents[model.Own]))
		for _, bucket := range d.contents.Buckets() {
			d.writeAcross(workload.Write{Method: workload.ByUpdate, Edits: workload.Load(d.contents[bucket]).Edits}.In(bucket))
		}
	}
}

// backup sometimes carries on in the copy.
func (d *differential) backup() {
	dir := d.newDir()
	must(d.t, d.tree.Backup(d.t.Context(), dir))
	must(d.t, auditDir(dir, d.ReadOnlyOptions(), d.contents))
	if d.OneIn(2) {
		d.close()
		d.dir = dir
		d.open(d.drawOptions())
	}
}

// stream writes the oldest snapshot as a store, and sometimes carries on in that.
func (d *differential) stream() {
	if len(d.snapshots) == 0 {
		d.takeSnapshot()
	}
	dir, held := d.newDir(), d.snapshots[0]
	must(d.t, streamTo(dir, held.Snapshot))
	must(d.t, auditStore(dir, true, d.ReadOnlyOptions(), held.contents))
	if d.reached.add("stream", 1); d.OneIn(3) {
		d.close()
		d.dir, d.contents = dir, held.contents.Unexpired(time.Now())
		d.open(d.drawOptions())
	}
}

func (d *differential) audit() {
	_, err := workload.Audit(d.tree, d.contents)
	must(d.t, err)
}

func (d *differential) turnSnapshots() {
	if len(d.snapshots) > d.IntN(4) {
		d.dropSnapshot()
		return
	}
	d.takeSnapshot()
}

func (d *differential) takeSnapshot() {
	snapshot, err := d.tree.Snapshot()
	must(d.t, err)
	d.snapshots = append(d.snapshots, heldSnapshot{snapshot, d.contents.Clone()})
}

func (d *differential) dropSnapshot() {
	index := d.IntN(len(d.snapshots))
	held := d.snapshots[index]
	d.note("read and close snapshot %d of %d", index, len(d.snapshots))
	_, err := workload.Identify(held, held.contents)
	must(d.t, err)
	must(d.t, held.Close())
	d.snapshots = slices.Delete(d.snapshots, index, index+1)
}
