package fasttier_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/vfs"
)

func TestDamageWhileOpenCostsOnlySpeed(t *testing.T) {
	// Each returns the new contents, given those from before and after an update.
	for name, damage := range map[string]func(old, now []byte) []byte{
		"emptied":     func(_, _ []byte) []byte { return nil },
		"cut short":   func(_, now []byte) []byte { return now[:len(now)/2+1] },
		"zeroed":      func(_, now []byte) []byte { return make([]byte, len(now)) },
		"rolled back": func(old, _ []byte) []byte { return old },
		"shifted":     func(_, now []byte) []byte { return now[vfs.PageSize:] },
		"flipped bits": func(_, now []byte) []byte {
			for i := 0; i < len(now); i += 211 {
				now[i] ^= 1
			}
			return now
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newFixture(t)
			r.warmUp(0)
			old, err := os.ReadFile(r.fastPath())
			r.must(err)
			for i := range hotCount {
				r.put(hot(0, i))
			}
			now, err := os.ReadFile(r.fastPath())
			r.must(err)
			r.must(os.WriteFile(r.fastPath(), damage(old, now), 0o600))
			if share := r.slowShare(hotCount/2, r.hotspot(0)); share < 0.2 {
				t.Errorf("only %.2f of the gets read a leaf, so the damage missed", share)
			}
			r.warmUp(0)
			r.wantWarm(0)
			r.atMost("the share in use", float64(r.tree.Stats().FastUsed)/fastSize, 0.85)
			r.must(r.tree.Check(t.Context()))
			r.must(r.tree.Close())
		})
	}
}

func TestAnotherStoresFileIsNotBelieved(t *testing.T) {
	other, r := newFixture(t), newFixture(t)
	other.warmUp(0)
	foreign, err := os.ReadFile(other.fastPath())
	r.must(err)

	r.must(r.tree.Close())
	r.must(os.WriteFile(r.fastPath(), append(foreign, foreign...), 0o600))
	r.open()
	if info, err := os.Stat(r.fastPath()); err != nil || info.Size() != 0 {
		t.Errorf("a leftover file was not emptied: %v, %v", info, err)
	}
	r.warmUp(0)
	r.wantWarnings("fast tier", 0)

	r.must(os.WriteFile(r.fastPath(), foreign, 0o600))
	r.warmUp(0)
	r.wantWarm(0)
	r.wantWarnings("fails its checksum", 1)
}

func TestUnusableDirectoryIsDoneWithout(t *testing.T) {
	owner := newFixture(t)
	owner.warmUp(0)
	file := filepath.Join(t.TempDir(), "file")
	owner.must(os.WriteFile(file, nil, 0o600))
	for name, dir := range map[string]string{"in use": owner.options.FastDir, "a file": file, "below a file": filepath.Join(file, "fast")} {
		t.Run(name, func(t *testing.T) {
			r := newFixture(t, func(o *bftree.Options) { o.FastDir = dir })
			r.slowShare(4*hotCount, r.hotspot(1))
			r.wantWarnings("going without", 1)
			r.must(r.tree.Close())
		})
	}
	owner.wantWarm(0)
	_, err := os.Stat(owner.fastPath())
	owner.must(err)
}

func TestOnlyItsOwnFileIsTouched(t *testing.T) {
	dir := t.TempDir()
	r := newFixture(t, func(o *bftree.Options) { o.FastDir = dir })
	r.must(os.WriteFile(filepath.Join(dir, "notes"), nil, 0o600))
	r.warmUp(0)
	r.must(r.tree.Close())
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 || entries[0].Name() != "notes" {
		t.Errorf("after Close the directory holds %v, %v", entries, err)
	}

	r.options.FastDir = filepath.Join(dir, "missing")
	for _, mode := range []*bool{&r.options.ReadOnly, &r.options.InMemory} {
		*mode = true
		r.open()
		if _, err := os.Stat(r.options.FastDir); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("with %+v, FastDir was made: %v", r.options, err)
		}
		r.must(r.tree.Close())
		*mode = false
	}
}

// fillingDisk refuses writes that end beyond its room.
type fillingDisk struct {
	vfs.FS
	room atomic.Int64
}

type fillingFile struct {
	vfs.PageFile
	disk *fillingDisk
}

func (d *fillingDisk) OpenPages(path string, mode vfs.Mode, opts vfs.PageOptions) (vfs.PageFile, error) {
	if opts.Direct {
		return nil, syscall.EINVAL
	}
	file, err := d.FS.OpenPages(path, mode, opts)
	return fillingFile{file, d}, err
}

func (f fillingFile) WriteAt(buffer []byte, offset int64) (int, error) {
	if offset+int64(len(buffer)) > f.disk.room.Load() {
		return 0, syscall.ENOSPC
	}
	return f.PageFile.WriteAt(buffer, offset)
}

func fixtureWithRoom(t *testing.T, room int64) (*fixture, *fillingDisk) {
	disk := &fillingDisk{FS: vfs.NewMemory()}
	disk.room.Store(room)
	return newFixture(t, func(o *bftree.Options) { o.FastDir, o.FastSize, o.DirectIO = mounted(t, disk), 2*fastSize, true }), disk
}

func TestFullDeviceShrinksTheTier(t *testing.T) {
	for room, slowest := range map[int64]float64{0: 1, 40 << 10: 1, fastSize: 0.1} {
		r, _ := fixtureWithRoom(t, room)
		r.warmUp(0)
		r.warmUp(0)
		r.atMost("the share of gets that read a leaf", r.slowShare(hotCount, r.hotspot(0)), slowest)
		r.atMost("bytes in use", float64(r.tree.Stats().FastUsed), float64(room))
		r.wantWarnings("a write failed", 1)
		r.must(r.tree.Close())
	}
}

func TestTierRecoversWhenWritesWorkAgain(t *testing.T) {
	r, disk := fixtureWithRoom(t, 2*fastSize)
	for r.tree.Stats().FastWrites < 2*fastSize/vfs.PageSize {
		r.warmUp(0)
	}
	disk.room.Store(0)
	r.warmUp(1)
	r.wantWarnings("a write failed", 1)
	disk.room.Store(2 * fastSize)
	r.warmUp(1)
	r.wantWarm(1)
}
