package store

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"path"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

func loggedConfig() Config {
	return Config{Options: engine.Options{CacheSize: 1 << 20}, Logged: true, Synced: true, Logger: slog.New(slog.DiscardHandler)}
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mountedDir(t *testing.T, disk *simdisk.Disk) string {
	t.Cleanup(vfs.Mount(disk.Root(), disk))
	return filepath.Join(disk.Root(), "store")
}

// openAndPut opens a store and puts a key.
func openAndPut(t *testing.T, dir, key string) *Store {
	t.Helper()
	s, err := Open(dir, loggedConfig())
	succeed(t, err)
	succeed(t, s.transactions.Autocommit().Write(record.Op{Kind: record.Put, Key: []byte(key)}))
	return s
}

// wantKey checks that a store opens, takes a write, and has key.
func wantKey(t *testing.T, dir, key string) {
	t.Helper()
	s := openAndPut(t, dir, "another")
	_, err := s.transactions.Autocommit().Get(nil, []byte(key))
	succeed(t, errors.Join(err, s.Close()))
}

// openWithBacklog opens a store whose log ends with last. Its one record is too
// long to have zeros after it, whose room a recovery could use.
func openWithBacklog(t *testing.T, disk *simdisk.Disk, last record.Op) *Store {
	t.Helper()
	s, err := Open(mountedDir(t, disk), loggedConfig())
	succeed(t, err)
	var ops record.Ops
	for i := range byte(40) {
		ops = ops.Append(record.Op{Kind: record.Put, Key: []byte{i}, Value: make([]byte, 1000)})
	}
	succeed(t, s.transactions.Apply(ops.Append(last), false))
	return s
}

// A load that fills the disk must not keep it full, or the store could never
// again get the room that recovery needs.
func TestAnUnfinishedLoadGivesItsSpaceBack(t *testing.T) {
	const capacity = 3 << 20
	for _, size := range []int{1000, 5000} { // to fill the leaves, and the values
		disk := simdisk.New(1)
		disk.SetCapacity(capacity)
		s := openWithBacklog(t, disk, record.Op{Kind: record.DeleteRange})
		var killed *simdisk.Disk
		err := s.BulkLoad(func(bulk *Bulk) (err error) {
			for i := 0; err == nil; i++ {
				err = bulk.Add(fmt.Appendf(nil, "%09d", i), bytes.Repeat([]byte{1}, size))
			}
			killed = disk.Kill()
			return err
		})
		if _ = s.Close(); !errors.Is(err, syscall.ENOSPC) || disk.Used() > capacity/10 {
			t.Errorf("the load left %d bytes, and returned %v", disk.Used(), err)
		}
		killed.SetCapacity(capacity)
		wantKey(t, mountedDir(t, killed), "another")
	}
}

func TestRecoveryHasTheRoomOfAnUnfinishedCheckpoint(t *testing.T) {
	disk := simdisk.New(1)
	s := openWithBacklog(t, disk, record.Op{Kind: record.Put, Key: []byte("key")})
	killed := disk.Kill()
	succeed(t, s.Close())

	dir := mountedDir(t, killed)
	file, err := killed.Open(filepath.Join(dir, fileName), vfs.ReadWrite)
	succeed(t, err)
	end, err := file.Size()
	succeed(t, err)
	_, err = file.WriteAt(make([]byte, 64<<10), end)
	succeed(t, errors.Join(err, file.Close()))
	killed.SetCapacity(killed.Used())
	wantKey(t, dir, "key")
}

func TestAMalformedRecordWithAGoodChecksumIsCorrupt(t *testing.T) {
	disk := simdisk.New(1)
	s := openAndPut(t, mountedDir(t, disk), "key")
	record := record.Ops{}.Append(record.Op{Kind: record.Put, Key: []byte("cut"), Value: []byte("short")})
	_, err := s.log.Append(record[:len(record)-1])
	succeed(t, errors.Join(err, s.log.Sync()))
	killed := disk.Kill()
	succeed(t, s.Close())
	if _, err := Open(mountedDir(t, killed), loggedConfig()); !errors.Is(err, fault.ErrCorrupt) {
		t.Errorf("Open gave %v", err)
	}
}

// SMB refuses I/O on a locked file through any descriptor but the lock's.
func TestTheFileIsOpenedOnce(t *testing.T) {
	disk := simdisk.New(1)
	var opens atomic.Int32
	disk.Observe(func(call simdisk.Call) {
		if (call.Op == simdisk.OpOpen || call.Op == simdisk.OpCreate) && path.Base(call.Name) == fileName {
			opens.Add(1)
		}
	})
	s := openAndPut(t, mountedDir(t, disk), "key")
	succeed(t, errors.Join(s.Checkpoint(), s.Check(t.Context()), s.Close()))
	if opens.Load() != 1 {
		t.Errorf("the file was opened %d times", opens.Load())
	}
}
