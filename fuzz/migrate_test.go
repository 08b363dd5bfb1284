package fuzz

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// oldStores are stores that the first release wrote, in format 1. The first two were left open,
// so they have logs to replay, and the tests of package bftree know their records.
var oldStores = []struct {
	dir     string
	records model.Records
}{
	{"../bftree/testdata/v1", nil},
	{"../bftree/testdata/v1-keys", nil},
	{"testdata/v1-closed", oldRecords()},
	{"testdata/v1-backup", oldRecords()},
}

// oldRecords returns what testdata/v1-closed holds, and its backup.
func oldRecords() (m model.Records) {
	for i := range 120 {
		if i%10 != 0 {
			m = append(m, &model.Record{Key: fmt.Appendf(nil, "key%03d", i), Value: bytes.Repeat([]byte{byte(i)}, 2*i+60)})
		}
	}
	return append(m,
		&model.Record{Key: []byte("large"), Value: bytes.Repeat([]byte("large"), 1000)},
		&model.Record{Key: bytes.Repeat([]byte{0xff}, 9), Value: []byte("escaped")})
}

// forOldStores runs test on a disk with one of the old stores, which the seeds take in turn.
func forOldStores(t *testing.T, test func(t *testing.T, seed uint64, start crashPoint)) {
	forSeeds(t, len(oldStores), func(t *testing.T, seed uint64) {
		old, disk := oldStores[seed%uint64(len(oldStores))], simdisk.New(seed)
		entries, err := os.ReadDir(old.dir)
		must(t, err)
		defer mount(disk)()
		for _, entry := range entries {
			data, err := os.ReadFile(filepath.Join(old.dir, entry.Name()))
			must(t, err)
			must(t, writeFile(storeDir(disk.Root()), entry.Name(), data))
		}
		if old.records == nil {
			tree, err := bftree.Open(storeDir(disk.Root()), plainGenerator(seed).ReadOnlyOptions())
			must(t, err)
			old.records, err = workload.ReadAll(tree, nil)
			if must(t, errors.Join(err, tree.Close())); len(old.records) < 256 {
				t.Fatalf("%s has only %d records", old.dir, len(old.records))
			}
		}
		whole := promise{states: []model.Contents{{model.Own: old.records}}, created: true}
		test(t, seed, crashPoint{promise: whole, image: disk, story: "a copy of " + old.dir}.copied())
	})
}

// TestCrashInMigration wants every record of a store of format 1 after any crash of the Open
// that migrates it.
func TestCrashInMigration(t *testing.T) {
	var suite tally
	forOldStores(t, func(t *testing.T, seed uint64, start crashPoint) {
		depth := 1
		if testing.Short() && seed != 2 {
			depth = 0
		}
		sweepOpen(t, plainGenerator(seed), start, &suite, depth)
	})
	wantReached(t, suite.totals(), "power cut", "kill", "power cut after a kill")
}

// TestFailingCallInMigration fails the first call of a migration, then the second, and so on.
func TestFailingCallInMigration(t *testing.T) {
	var suite tally
	forOldStores(t, func(t *testing.T, seed uint64, start crashPoint) {
		for n := 1; ; n += sized(1, 3) {
			if !disturbMigration(t, seed, start, &suite, simdisk.ErrInjected, failNth(seed, n)) {
				break
			}
		}
	})
	wantReached(t, suite.totals(), "failed with the old files", "failed after the old files went")
}

// TestFullDiskInMigration gives a migration no room, and then more each time until it succeeds.
func TestFullDiskInMigration(t *testing.T) {
	var suite tally
	forOldStores(t, func(t *testing.T, seed uint64, start crashPoint) {
		for room := int64(0); ; room += int64(sized(3, 11)) * simdisk.SectorSize {
			limit := func(disk *simdisk.Disk) { disk.SetCapacity(disk.Used() + room) }
			if !disturbMigration(t, seed, start, &suite, syscall.ENOSPC, limit) {
				break
			}
		}
	})
	wantReached(t, suite.totals(), "failed with the old files")
}

// disturbMigration migrates a store on a disk that may fail with cause, and wants it whole
// afterwards. It reports whether anything failed.
func disturbMigration(t *testing.T, seed uint64, start crashPoint, suite *tally, cause error, fail failure) bool {
	s := resume(t, plainGenerator(seed), start.copied())
	defer s.end()
	s.Adjust = func(options *bftree.Options) { options.FastDir, options.FastSize = "", 0 }
	fail(s.disk)
	err := s.run(stepOpen)
	call, failed := s.disk.Heal()
	s.story += fmt.Sprintf("\nOpen returned after %d calls, of which %v failed: %v", s.disk.Counts().Calls, call, err)
	switch {
	case err == nil:
		_ = s.abandon() // It may repeat the failure.
	case !errors.Is(err, cause):
		s.must(fmt.Errorf("the error does not match its cause: %w", err))
	case slices.Contains(filesOf(s.disk, "/store"), "/store/bftree.leaves"):
		suite.add("failed with the old files", 1)
	default:
		suite.add("failed after the old files went", 1)
	}
	s.allowTornHeader()
	s.must(s.auditReadOnly())
	g := s.Fork(seed<<32 + uint64(s.disk.Counts().Calls))
	verifyBothModes(t, g, s.crash("after the failure", false))
	// The next Open may read what a failed sync has doomed.
	again := killsInOpen(t, g, s.crash("after the failure", true))
	last := again[len(again)-1]
	last.image = last.image.PowerCut()
	verify(t, g, last)
	return failed || err != nil
}
