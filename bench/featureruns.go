package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/bench/internal/drive"
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/osstat"
	"github.com/gobftree/go-bftree/bench/internal/store"
	"github.com/gobftree/go-bftree/bftree"
)

// A feature is an experiment that a child runs on a new store.
type feature struct {
	name   string
	loaded bool // the records are loaded first
	run    func(*trial) error
}

var features = []feature{
	{"bulkload", false, (*trial).bulkLoad},
	{"values", false, (*trial).largeValues},
	{"deleterange", true, (*trial).deleteRange},
	{"compact", true, (*trial).compact},
	{"backup", true, (*trial).backup},
	{"queue", false, (*trial).queue},
	{"snapshot", true, (*trial).heldSnapshot},
}

// A featureRun is what a feature found at one size.
type featureRun struct {
	Elapsed   time.Duration // of the feature itself, without preparing and verifying
	Footprint footprint
	Checks    []check
	Curves    []curve
}

// A trial is a feature being run.
type trial struct {
	*host
	*store.Tree
	found      featureRun
	key, value []byte
}

var callFeature = newMethod("run a feature", (*host).runFeature)

func (h *host) runFeature(name string) (_ featureRun, err error) {
	f := features[slices.IndexFunc(features, func(f feature) bool { return f.name == name })]
	t := &trial{host: h, Tree: h.tree()}
	if f.loaded {
		if err := t.BulkLoad(h.data.Ascending()); err != nil {
			return t.found, err
		}
	}
	if err := f.run(t); err != nil {
		return t.found, err
	}
	t.found.Footprint, err = h.footprint(none{})
	return t.found, errors.Join(err, t.Check(context.Background()))
}

func (t *trial) timed(work func() error) error {
	start := time.Now()
	err := work()
	t.found.Elapsed += time.Since(start)
	return err
}

func (t *trial) check(what string, measured float64, must relation, target float64) {
	t.found.Checks = append(t.found.Checks, check{What: what, Measured: measured, Relation: must, Target: target})
}

func (t *trial) diskMiB() float64 { return float64(t.Stats().DiskBytes) / mebibyte }

func (t *trial) put(data *gen.Data, id gen.ID, version uint64) error {
	t.key = data.AppendKey(t.key[:0], id)
	t.value = data.AppendValue(t.value[:0], t.key, id, version)
	return t.Put(t.key, t.value)
}

// expect verifies that it holds exactly the loaded records whose numbers pass
// keep, with their first values, and closes it.
func (t *trial) expect(it *bftree.Iter, keep func(gen.ID) bool) (err error) {
	defer func() { err = errors.Join(err, it.Err(), it.Close()) }()
	for id := range gen.ID(t.data.Records) {
		if !keep(id) {
			continue
		}
		t.key = t.data.AppendKey(t.key[:0], id)
		t.value = t.data.AppendValue(t.value[:0], t.key, id, 0)
		if !it.Next() || !slices.Equal(it.Key(), t.key) || !slices.Equal(it.Value(), t.value) {
			return fmt.Errorf("record %d is missing or changed", id)
		}
	}
	if it.Next() {
		return fmt.Errorf("key %x should not be there", it.Key())
	}
	return nil
}

func everyRecord(gen.ID) bool { return true }

func (t *trial) bulkLoad() error {
	if err := t.timed(func() error { return t.BulkLoad(t.data.Ascending()) }); err != nil {
		return err
	}
	t.check("files ÷ raw data", float64(t.Stats().DiskBytes)/float64(t.data.RawBytes()), reported, 0)
	return t.expect(t.NewIter(bftree.Range{}), everyRecord)
}

// largeValues writes as many bytes as the records have in values of 1 MiB,
// overwrites them three times, and reads them.
func (t *trial) largeValues() error {
	const versions = 4
	large := gen.NewData(uint64(max(t.data.RawBytes()/mebibyte, 1)), gen.Binary, mebibyte)
	err := t.timed(func() (err error) {
		for i := uint64(0); i < versions*large.Records && err == nil; i++ {
			err = t.put(&large, gen.ID(i%large.Records), i)
		}
		if err == nil {
			_, err = drive.New(t.Tree, large, 1).Run(drive.Job{Workload: "fullscan", Workers: 1, Steps: 1})
		}
		return errors.Join(err, t.Checkpoint())
	})
	t.check("files ÷ live values, after writing each four times", float64(t.Stats().DiskBytes)/float64(large.RawBytes()), reported, 0)
	return err
}

// deleteRange drops the middle 95%, and compares small durable writes afterwards
// with those in a store that never held more than the rest.
func (t *trial) deleteRange() error {
	first, end := gen.ID(t.data.Records/40), gen.ID(t.data.Records-t.data.Records/40)
	kept := func(id gen.ID) bool { return id < first || id >= end }
	before := t.Counters()
	if err := t.timed(func() error {
		return t.DeleteRange(bftree.Range{Start: t.data.AppendKey(nil, first), End: t.data.AppendKey(nil, end)})
	}); err != nil {
		return err
	}
	t.check("leaves read", float64(t.Counters().Since(before).PageReads), reported, 0)
	if err := t.expect(t.NewIter(bftree.Range{}), kept); err != nil {
		return err
	}
	after, err := t.smallWriteBytes(t.Tree)
	if err != nil {
		return err
	}
	t.check("bytes written by a Put and Sync afterwards", after, reported, 0)
	return t.withOther(func(dir string) error {
		fresh, err := store.OpenTree(dir, t.spec.Config)
		if err != nil {
			return err
		}
		rest := gen.NewData(t.data.Records/20, gen.Binary, t.data.ValueSize)
		loadErr := fresh.BulkLoad(rest.Ascending())
		bytes, err := t.smallWriteBytes(fresh)
		t.check("the same in a fresh store", bytes, reported, 0)
		return errors.Join(loadErr, err, fresh.Close())
	})
}

// smallWriteBytes returns the median traffic of a Put and a Sync.
func (t *trial) smallWriteBytes(tree *store.Tree) (float64, error) {
	var traffic []float64
	for i := range gen.ID(9) {
		before := tree.Counters()
		key := t.data.AppendKey(nil, i)
		if err := errors.Join(tree.Put(key, t.data.AppendValue(nil, key, i, 1)), tree.Sync()); err != nil {
			return 0, err
		}
		traffic = append(traffic, float64(tree.Counters().Since(before).Traffic))
	}
	return median(traffic), nil
}

// withOther lends use a directory beside the store's.
func (t *trial) withOther(use func(dir string) error) error {
	dir := t.dir + "-other"
	return errors.Join(use(dir), os.RemoveAll(dir))
}

// compact keeps every twentieth record, so that no leaf empties by itself.
func (t *trial) compact() error {
	kept := func(id gen.ID) bool { return id%20 == 0 }
	full := t.diskMiB()
	for id := range gen.ID(t.data.Records) {
		if kept(id) {
			continue
		}
		t.key = t.data.AppendKey(t.key[:0], id)
		if err := t.Delete(t.key); err != nil {
			return err
		}
	}
	if err := t.timed(t.Compact); err != nil {
		return err
	}
	t.check("% of the space left after deleting 95%", 100*t.diskMiB()/full, atMost, 12)
	return t.expect(t.NewIter(bftree.Range{}), kept)
}

// backup runs beside a writer, and reads the copy.
func (t *trial) backup() error {
	return t.withOther(func(dir string) error {
		random := gen.NewRand(t.spec.Seed)
		longest, took, err := t.besideWriter(&random, func() error { return t.Backup(context.Background(), dir) })
		if err != nil {
			return err
		}
		t.found.Elapsed = took
		t.check("longest Put meanwhile, ms", inMilliseconds(longest), reported, 0)
		// The smallest cache keeps the copy out of the figure for memory.
		backup, err := store.OpenTree(dir, store.Config{Engine: store.BfTree, Cache: minBudget, Durability: bftree.NoLog})
		if err != nil {
			return err
		}
		_, err = drive.New(backup, t.data, 1).Run(drive.Job{Workload: "fullscan", Workers: 1, Steps: 1})
		return errors.Join(err, backup.Close())
	})
}

// queue keeps half the records in a queue, which is twice what the cache holds,
// and passes six times that many through it.
func (t *trial) queue() error {
	const samples, third = 12, 4
	length := gen.ID(t.data.Records / 2)
	step := length / 2
	all := gen.NewData(uint64(samples*step), gen.Binary, t.data.ValueSize)
	line := curve{Chart: "Queue", XLabel: "million records appended", YLabel: "MiB"}
	disk, memory := line, line
	disk.Label, memory.Label = "files", "resident memory"
	var firsts []float64
	for head := gen.ID(0); head < samples*step; head += step {
		if err := t.timed(func() error { return t.advance(&all, head, head+step, length) }); err != nil {
			return err
		}
		disk.add(float64(head+step)/million, t.diskMiB())
		memory.add(float64(head+step)/million, float64(osstat.Memory()-t.idleMemory)/mebibyte)
		took, err := t.timeFirst(&all, max(head+step, length)-length)
		if err != nil {
			return err
		}
		firsts = append(firsts, float64(took)/float64(time.Microsecond))
	}
	for _, c := range []curve{disk, memory} {
		t.check(c.Label+", last third ÷ middle third", slices.Max(c.Y[2*third:])/max(slices.Max(c.Y[third:2*third]), 1), atMost, 1.1)
	}
	t.check("First, median µs", median(firsts[third:]), reported, 0)
	t.found.Curves = []curve{disk, memory}
	return nil
}

// advance appends the records from head to end, and deletes those that then lie
// more than length behind.
func (t *trial) advance(all *gen.Data, head, end, length gen.ID) (err error) {
	for id := head; id < end && err == nil; id++ {
		if err = t.put(all, id, 0); err == nil && id >= length {
			t.key = all.AppendKey(t.key[:0], id-length)
			err = t.Delete(t.key)
		}
	}
	return err
}

func (t *trial) timeFirst(all *gen.Data, oldest gen.ID) (took time.Duration, err error) {
	start := time.Now()
	it := t.NewIter(bftree.Range{})
	found := it.First()
	took = time.Since(start)
	if !found || all.Identify(it.Key(), it.Value()) != oldest {
		err = fmt.Errorf("the queue does not start at record %d", oldest)
	}
	return took, errors.Join(err, it.Err(), it.Close())
}

// heldSnapshot rewrites every record in random order under an open snapshot.
func (t *trial) heldSnapshot() error {
	snapshot, err := t.Snapshot()
	if err != nil {
		return err
	}
	err = t.timed(func() error { return errors.Join(t.Load(t.data.Shuffled(1)), t.Checkpoint()) })
	t.check("pinned ÷ raw data", float64(t.Stats().PinnedBytes)/float64(t.data.RawBytes()), reported, 0)
	return errors.Join(err, t.expect(snapshot.NewIter(bftree.Range{}), everyRecord), snapshot.Close())
}
