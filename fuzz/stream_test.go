package fuzz

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// writeFile makes data the durable contents of a file in dir, on whatever disk that is.
func writeFile(dir, name string, data []byte) error {
	files, dir, err := vfs.Resolve(dir)
	if err == nil {
		err = files.MkdirAll(dir)
	}
	if err != nil {
		return err
	}
	file, err := files.Open(dir+"/"+name, vfs.Create)
	if err != nil {
		return err
	}
	if err = file.Truncate(0); err == nil {
		_, err = file.WriteAt(data, 0)
	}
	return errors.Join(err, file.Sync(), file.Close(), files.SyncDir(dir))
}

func readFile(t *testing.T, disk *simdisk.Disk, name string) []byte {
	t.Helper()
	file, err := disk.Open(name, vfs.ReadOnly)
	must(t, err)
	data, err := io.ReadAll(io.NewSectionReader(file, 0, 1<<30))
	must(t, errors.Join(err, file.Close()))
	return data
}

func streamOf(snapshot *bftree.Snapshot) ([]byte, error) {
	var stream bytes.Buffer
	size, err := snapshot.WriteTo(&stream)
	if err == nil && size != int64(stream.Len()) {
		err = fmt.Errorf("WriteTo wrote %d bytes, and returned %d", stream.Len(), size)
	}
	return stream.Bytes(), err
}

// streamTo writes a snapshot as the file of a store in dir.
func streamTo(dir string, snapshot *bftree.Snapshot) error {
	stream, err := streamOf(snapshot)
	if err != nil {
		return err
	}
	return writeFile(dir, fileName, stream)
}

// diskWithFile returns a disk on which data is the file of a store that holds state.
func diskWithFile(t *testing.T, seed uint64, data []byte, state model.Contents) crashPoint {
	point := emptyDisk(seed)
	point.states, point.created = []model.Contents{state}, true
	defer mount(point.image)()
	must(t, writeFile(storeDir(point.image.Root()), fileName, data))
	return point
}

// streamedStore returns what WriteTo makes of a store after some steps.
func streamedStore(t *testing.T, g *workload.Generator, steps ...step) ([]byte, model.Contents) {
	s := resume(t, g, emptyDisk(g.Uint64()))
	defer s.end()
	s.must(s.run(stepOpen))
	s.must(s.run(steps...))
	snapshot, err := s.tree.Snapshot()
	s.must(err)
	stream, err := streamOf(snapshot)
	s.must(errors.Join(err, snapshot.Close(), s.run(stepClose)))
	return stream, s.state
}

// TestStreamCutShort cuts a stream at the start of each page and within each. No Open may take
// the rest for a store, or change it.
func TestStreamCutShort(t *testing.T) {
	forSeeds(t, sized(4, 2), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		stream, state := streamedStore(t, g, stepBatch, stepLargeValue, stepCommit, stepBatch)
		lengths := []int{1, simdisk.SectorSize - 1, simdisk.SectorSize, len(stream) - 1}
		for end := vfs.PageSize; end < len(stream); end += vfs.PageSize {
			lengths = append(lengths, end, end+1+g.IntN(vfs.PageSize-1))
		}
		for _, length := range lengths {
			point := diskWithFile(t, g.Uint64(), stream[:length], state)
			unmount := mount(point.image)
			options := &bftree.Options{CacheSize: workload.SmallestCache, ReadOnly: g.OneIn(2), EncryptionKey: g.Secret}
			err := auditStore(storeDir(point.image.Root()), point.asFile, options, state)
			unmount()
			wantError(t, fmt.Sprintf("%d of %d bytes", length, len(stream)), err, bftree.ErrCorrupt)
			if !bytes.Equal(readFile(t, point.image, storeFile("/store")), stream[:length]) {
				t.Fatalf("Open changed a stream that was cut at %d", length)
			}
		}
		verify(t, g, diskWithFile(t, seed, stream, state))
	})
}

// TestFileCopiedOverCrashedStore restores a file beside the logs of a store that was killed.
// Those logs must not be replayed onto it, though it be an older copy of the same store.
func TestFileCopiedOverCrashedStore(t *testing.T) {
	forSeeds(t, sized(6, 2), func(t *testing.T, seed uint64) {
		g := workload.NewGenerator(seed)
		g.Adjust = func(options *bftree.Options) { options.Durability = bftree.SyncLog }
		s := resume(t, g, emptyDisk(seed))
		defer s.end()
		s.must(s.run(stepOpen, stepBatch, stepBackup, stepClose))
		saved := s.state
		copies := [][]byte{readFile(t, s.disk, storeFile("/store")), readFile(t, s.disk, storeFile("/"+s.promise.backupDir))}
		s.must(s.run(stepOpen, stepLargeValue, stepBatch, stepCommit))
		crashed := s.crash("after it", true)
		s.must(s.run(stepClose))
		if !slices.ContainsFunc(filesOf(crashed.image, "/store"), isLog) || s.state.Equal(saved) {
			t.Fatal("the crashed store has no log that would change the copy")
		}

		g.Adjust = nil
		for _, data := range copies {
			point := crashed.copied()
			point.states = []model.Contents{saved}
			unmount := mount(point.image)
			must(t, writeFile(storeDir(point.image.Root()), fileName, data))
			unmount()
			sweepOpen(t, g, point, new(tally), 0)
		}
	})
}
