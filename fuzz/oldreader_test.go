package fuzz

import (
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// TestOldReaders keeps snapshots and transactions open under so many writes that what the
// store keeps for them passes its budget of memory, and goes to disk.
func TestOldReaders(t *testing.T) {
	const records, size = 20_000, 500
	forSeeds(t, sized(2, 1), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		tree, disk := openSimulated(t, g, func(options *bftree.Options) {
			*options = bftree.Options{CacheSize: 64 << 20, Durability: bftree.NoLog}
		})
		d := &differential{Generator: g, t: t, tree: tree, contents: model.Contents{}, bucket: g.Spaces[seed%2]}
		set := func(n int) workload.Write { return workload.Put(workload.Numbered(nil, n), d.Bytes(size)) }
		for n := range records {
			d.write(set(n))
		}
		d.takeSnapshot()
		loser, winner := beginAfterReading(d, 0, records), beginAfterReading(d, 1, records)

		// No leaf gets enough of these writes to be saved whole on its own account. Only
		// their sum passes the budget.
		before, written := tree.Stats(), disk.Counts().BytesWritten
		for _, n := range d.Perm(records / 2) {
			d.write(set(2 * n))
		}
		after := tree.Stats()
		if disk.Counts().BytesWritten == written || after.LeafWrites != before.LeafWrites || after.Checkpoints != before.Checkpoints {
			t.Fatal("the writes did not make the store spill, or made it write for another reason")
		}
		wantError(t, "the reader of rewritten keys", loser.Commit(), bftree.ErrConflict)

		for range 6 { // Now a few leaves get long histories, with snapshots all along them.
			d.takeSnapshot()
			for range 1500 {
				d.write(set(2 * d.IntN(workload.Pick(g, 10, 100, records/2))))
			}
			d.getSome()
			d.moveIterator()
		}
		must(t, tree.Compact(t.Context()))
		must(t, winner.Commit())
		for len(d.snapshots) > 0 {
			d.dropSnapshot()
		}
		d.audit()
	})
}

// beginAfterReading returns a transaction that has read every hundredth key from first
// on. Its one write changes nothing.
func beginAfterReading(d *differential, first, end int) *bftree.Tx {
	tx, err := d.tree.Begin()
	must(d.t, err)
	for n := first; n < end; n += 100 {
		d.get(workload.ReaderOf(tx, d.bucket), d.model(), workload.Numbered(nil, n))
	}
	must(d.t, tx.Delete([]byte("absent")))
	return tx
}
