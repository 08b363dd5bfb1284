package fuzz

import (
	"errors"
	"fmt"
	"io"
	"path"
	"strings"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// TestDamage spoils each file of a store in many places, one at a time. Every call
// must then give the right answer or ErrCorrupt. Even seeds spoil a closed store,
// and odd ones a killed store with a log to replay.
func TestDamage(t *testing.T) {
	var suite tally
	forSeeds(t, sized(4, 2), onFakeClock(func(t *testing.T, seed uint64) {
		g := clockedGenerator(seed)
		point := storeToDamage(t, g, seed)
		passTicks(1) // So keys are being removed while the damaged store is used.
		point.states = unexpired(point.states)
		for _, name := range filesOf(point.image, "/store") {
			trials := sized(40, 15)
			if path.Base(name) == fileName {
				trials *= 4
			}
			for range trials {
				suite.add(damageOnce(t, g, point.copied(), name), 1)
			}
		}
	}))
	wantReached(t, suite.totals(), "found by a read")
}

func storeToDamage(t *testing.T, g *workload.Generator, seed uint64) crashPoint {
	s := resume(t, g, usedDisk(t, seed))
	defer s.end()
	s.must(s.run(stepOpen, stepHugeBatch, stepRead, stepCheckpoint, stepLargeValue, stepExpiring, stepSync, stepBatch, stepSync))
	killed := s.crash("after it", true)
	s.must(s.run(stepClose))
	if seed%2 == 1 {
		return killed
	}
	return s.crash("after it", true)
}

// filesOf returns none for a missing directory.
func filesOf(disk *simdisk.Disk, dir string) []string {
	names, _ := disk.List(dir)
	for i, name := range names {
		names[i] = path.Join(dir, name)
	}
	return names
}

func isLog(name string) bool { return strings.Contains(name, "-log.") }

// spoil flips a bit, zeroes a sector, or copies one page over another.
func spoil(g *workload.Generator, disk *simdisk.Disk, name string) (what string, err error) {
	file, err := disk.Open(name, vfs.ReadWrite)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	data, err := io.ReadAll(io.NewSectionReader(file, 0, 1<<30))
	if err != nil || len(data) == 0 {
		return "nothing", err
	}
	at := g.IntN(len(data))
	for tries := g.IntN(200); tries > 0 && data[at] == 0; tries-- {
		at = g.IntN(len(data)) // padding is seldom worth a trial
	}
	if g.OneIn(4) {
		at = min(at&^(vfs.PageSize-1)+g.IntN(64), len(data)-1) // nor should headers be rare
	}
	patch, pages := []byte{data[at] ^ 1<<g.IntN(8)}, len(data)/vfs.PageSize
	what = "a flipped bit"
	// Wide damage at the end of a log could hide any number of records.
	if wide := g.IntN(6); wide < 2 && pages > 1 && !isLog(name) {
		what, at, patch = "a zeroed sector", at&^(simdisk.SectorSize-1), make([]byte, simdisk.SectorSize)
		if wide == 0 {
			what, at, patch = "a misplaced page", g.IntN(pages)*vfs.PageSize, data[g.IntN(pages)*vfs.PageSize:][:vfs.PageSize]
		}
	}
	_, err = file.WriteAt(patch, int64(at))
	return fmt.Sprintf("%s at %d of %d", what, at, len(data)), err
}

// damageOnce returns how the damage came to light.
func damageOnce(t *testing.T, g *workload.Generator, point crashPoint, name string) (outcome string) {
	what, err := spoil(g, point.image, name)
	must(t, err)
	point.story += fmt.Sprintf("\n%s in %s", what, name)
	return useDamaged(t, g, point)
}

// useDamaged opens, reads and rewrites a damaged store, and returns how the damage came to light.
func useDamaged(t *testing.T, g *workload.Generator, point crashPoint) (outcome string) {
	var err error
	s := resume(t, g, point)
	defer s.end()
	found := func(err error) bool {
		if !errors.Is(err, bftree.ErrCorrupt) {
			s.must(err)
		}
		return err != nil
	}
	s.during, s.options = "use of the damaged store", g.Options(s.disk.Root())
	if s.tree, err = openStore(storeDir(s.disk.Root()), point.asFile, s.options); found(err) {
		return "refused by Open"
	}
	checkFailed := found(s.tree.Check(t.Context()))
	readFailed := found(s.readDamaged())
	if readFailed && !checkFailed {
		s.must(errors.New("a read found damage that Check had missed"))
	}
	// Neither copying nor rewriting may put a good checksum on bad bytes.
	if !found(s.tree.Backup(t.Context(), s.disk.Root()+"/backup")) {
		s.must(auditDir(s.disk.Root()+"/backup", g.ReadOnlyOptions(), point.states...))
	}
	found(s.tree.Compact(t.Context()))
	found(s.readDamaged())
	found(s.abandon())
	if readFailed {
		return "found by a read"
	}
	if checkFailed {
		return "found by Check alone"
	}
	return "harmless"
}

// readDamaged checks what a scan gives before it fails, and some point reads.
func (s *session) readDamaged() error {
	want := s.promise.states[0][model.Own]
	seen, scanErr := workload.ReadAll(s.tree, want)
	reached := min(len(seen), len(want))
	if !seen.Equal(want[:reached]) || scanErr == nil && reached < len(want) {
		return fmt.Errorf("wrong answer: %s", seen.Difference(want))
	}
	for _, r := range want[max(0, reached-5):min(reached+20, len(want))] {
		value, err := workload.LookUp(s.tree, r.Key)
		if err != nil && !errors.Is(err, bftree.ErrCorrupt) {
			return err
		}
		if err == nil && !model.SameValue(value, r.Value) {
			return fmt.Errorf("wrong answer: %s is %s, want %v", model.Brief(r.Key), model.Brief(value), r)
		}
	}
	if scanErr == nil {
		_, scanErr = workload.Identify(s.tree, s.promise.states[0])
	}
	return scanErr
}
