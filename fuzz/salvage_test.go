package fuzz

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// busyStore returns a store with a history, so that its free slots hold what was deleted. It is
// killed if seed is odd, and otherwise closed.
func busyStore(t *testing.T, g *workload.Generator, seed uint64) crashPoint {
	s := resume(t, g, emptyDisk(seed/2))
	defer s.end()
	s.must(s.run(stepOpen, stepHugeBatch, stepHugeCommit, stepLargeValue, stepCheckpoint, stepDropRange, stepHugeCommit,
		stepClose, stepOpen, stepCommit, stepDropRange, stepBatch, stepCheckpoint, stepCommit, stepSync, stepBatch, stepSync, stepCommit, stepSync))
	killed := s.crash("after it", true)
	if s.must(s.run(stepClose)); seed%2 == 1 {
		return killed
	}
	return s.crash("after it", true)
}

// zero overwrites units of a file with zeros: those that picked chooses, given their number.
func zero(t *testing.T, point *crashPoint, name string, unit int, picked func(i, count int) bool) {
	file, err := point.image.Open(name, vfs.ReadWrite)
	must(t, err)
	size, err := file.Size()
	for i, count := 0, int(size)/unit; i < count && err == nil; i++ {
		if picked(i, count) {
			point.story += fmt.Sprintf("\n%d zeros at %d of %s", unit, i*unit, name)
			_, err = file.WriteAt(make([]byte, unit), int64(i*unit))
		}
	}
	must(t, errors.Join(err, file.Close()))
}

// TestSalvage zeroes pages of a store and sectors of its log. Outside the ranges of the report, the
// salvaged store must be as the old one was.
func TestSalvage(t *testing.T) {
	var suite tally
	forSeeds(t, sized(12, 4), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		// A checkpoint in the background could leave one group in the log, in which a hole is a torn tail.
		g.Adjust = func(options *bftree.Options) {
			options.Tuning.CheckpointLogSize, options.Tuning.CheckpointFrozenSize = 0, 0
		}
		intact := busyStore(t, g, seed)
		for trial := range 12 {
			point, headers, oneIn := intact.copied(), trial%4 == 1, workload.Pick(g, 5, 30, 100, 1<<30)
			if trial > 0 {
				zero(t, &point, storeFile("/store"), vfs.PageSize, func(i, _ int) bool { return i < 2 && headers || g.OneIn(oneIn) })
			}
			for _, name := range filesOf(point.image, "/store") {
				if isLog(name) && trial%3 == 2 { // Nothing could tell that the end of a log is gone.
					zero(t, &point, name, 512, func(i, _ int) bool { return i == 1 })
				}
			}
			report := salvageOnce(t, g, point)
			if trial == 0 && (len(report.Lost) > 0 || report.UnknownBuckets) {
				t.Fatalf("an intact store lost %d ranges", len(report.Lost))
			} else if len(report.Lost) > 0 && !slices.ContainsFunc(report.Lost, isAllOwnKeys) {
				suite.add("local loss", 1)
			} else if len(report.Lost) == 0 && headers {
				suite.add("nothing lost with the headers", 1)
			}
		}
	})
	wantReached(t, suite.totals(), "local loss")
}

func isAllOwnKeys(lost bftree.LostRange) bool {
	return lost.Bucket == model.Own && lost.Range.Start == nil && lost.Range.End == nil
}

func salvageOnce(t *testing.T, g *workload.Generator, point crashPoint) bftree.SalvageReport {
	s := resume(t, g, point)
	defer s.end()
	from, to := storeDir(s.disk.Root()), s.disk.Root()+"/saved"
	if s.during = "Salvage"; point.asFile {
		s.must(s.disk.MkdirAll(to))
		from, to = storeFile(from), storeFile(to)
	}
	before := readFile(t, s.disk, storeFile("/store"))
	report, err := bftree.Salvage(t.Context(), from, to, g.Options(s.disk.Root()))
	s.must(err)
	if names := filesOf(s.disk, "/saved"); len(names) != 1 || path.Base(names[0]) != fileName || !bytes.Equal(before, readFile(t, s.disk, storeFile("/store"))) {
		s.must(fmt.Errorf("the old store has changed, or the new one is %q", names))
	}
	s.tree, err = openStore(s.disk.Root()+"/saved", point.asFile, g.SmallestOptions())
	s.must(err)
	found, err := workload.ReadContents(s.tree, point.states[0])
	s.must(errors.Join(err, workload.ReadDeadlines(s.tree, found, point.states), s.tree.Check(t.Context())))
	want, records := point.states[0].Clone(), 0
	for _, m := range found {
		records += len(m)
	}
	for _, bucket := range want.Buckets() {
		if report.UnknownBuckets && len(found[bucket]) == 0 {
			delete(want, bucket)
		}
	}
	for _, lost := range report.Lost {
		erase := model.Edit{Bucket: lost.Bucket, Span: new(model.Range(lost.Range))}
		found.Apply(erase)
		want.Apply(erase)
	}
	if !found.Equal(want) || int64(records) != report.Records {
		s.must(fmt.Errorf("%d records, reported as %d; outside %d ranges, %s", records, report.Records, len(report.Lost), found.Difference(want)))
	}
	return report
}

// TestDamageStaysLocal zeroes a page and then works on, with a crash in between. A call succeeds, or
// gives ErrCorrupt and changes nothing. Deleting all keys leaves a sound store, if it has no buckets.
func TestDamageStaysLocal(t *testing.T) {
	var suite tally
	forSeeds(t, sized(8, 2), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		// Nothing clears damage in the store's own tables.
		g.Immortal, g.Adjust = true, func(options *bftree.Options) { options.Compress = false }
		if seed%4 < 2 {
			g.Spaces = []string{model.Own}
		}
		intact := busyStore(t, g, seed)
		for range 10 {
			point, draw := intact.copied(), g.Uint32()
			zero(t, &point, storeFile("/store"), vfs.PageSize, func(i, count int) bool { return i == int(draw%uint32(count)) })
			suite.add(workOverDamage(t, g, point), 1)
		}
	})
	wantReached(t, suite.totals(), "cleared")
}

func workOverDamage(t *testing.T, g *workload.Generator, point crashPoint) (outcome string) {
	for life := range 3 {
		s := resume(t, g, point)
		s.state, s.options = point.states[0], g.Options(s.disk.Root())
		s.story += "\nopened with " + workload.Describe(s.options)
		var err error
		s.tree, err = openStore(storeDir(s.disk.Root()), point.asFile, s.options)
		s.must(err)
		s.must(s.wantRightOrCorrupt())
		if life < 2 {
			for _, next := range []step{stepHugeBatch, stepWrite, stepDropRange, stepCommit, stepHugeCommit, stepLargeValue, stepBatch} {
				// Only the steps that read may fail.
				reads := next.name == stepWrite.name || next.name == stepCommit.name || next.name == stepHugeCommit.name
				if err := s.run(next); !reads || !errors.Is(err, bftree.ErrCorrupt) {
					s.must(err)
				}
				if s.OneIn(4) {
					s.must(s.run(stepCheckpoint))
				}
			}
			s.must(errors.Join(s.wantRightOrCorrupt(), s.run(stepSync)))
			point = s.crash("after it", false)
		} else {
			outcome = s.clearDamage()
		}
		s.must(s.run(stepClose))
		s.end()
	}
	return outcome
}

// wantRightOrCorrupt gets every key of the state.
func (s *session) wantRightOrCorrupt() error {
	for bucket, m := range s.state {
		for _, r := range m {
			value, err := workload.LookUp(workload.ReaderOf(s.tree, bucket), r.Key)
			if err != nil && (!errors.Is(err, bftree.ErrCorrupt) || !strings.Contains(err.Error(), "it affects the key")) {
				return err
			} else if err == nil && !model.SameValue(value, r.Value) {
				return fmt.Errorf("wrong answer: %s is %s, want %v", model.Brief(r.Key), model.Brief(value), r)
			}
		}
	}
	_, err := workload.Identify(s.tree, s.state)
	if errors.Is(err, bftree.ErrCorrupt) {
		return nil
	}
	return err
}

func (s *session) clearDamage() (outcome string) {
	if outcome = "harmless"; s.tree.Check(s.t.Context()) != nil {
		outcome = "cleared"
	}
	s.during = "clearing"
	for _, bucket := range s.Spaces {
		s.must(s.write(workload.Single(model.Edit{Bucket: bucket, Span: &model.Range{}})))
	}
	s.must(s.run(stepCheckpoint))
	// Nothing clears what lies between two buckets, where there may have been a third.
	if err := s.tree.Check(s.t.Context()); errors.Is(err, bftree.ErrCorrupt) && len(s.Spaces) > 1 {
		for _, bucket := range s.Spaces {
			if count, err := workload.ReaderOf(s.tree, bucket).Count(bftree.Range{}); count != 0 || err != nil {
				s.must(fmt.Errorf("a space that was dropped has %d keys: %w", count, err))
			}
		}
		return "left between buckets"
	}
	s.must(s.run(stepCheck, stepCompact, stepCheck))
	_, err := workload.Identify(s.tree, nil)
	if stats := s.tree.Stats(); err == nil && stats.ValueBytes+stats.LeafBytes != 0 {
		err = fmt.Errorf("an empty store has %d bytes of values and %d of leaves", stats.ValueBytes, stats.LeafBytes)
	}
	s.must(err)
	return outcome
}
