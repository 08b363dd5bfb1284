package world

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/fuzz/sim/internal/history"
	"github.com/gobftree/go-bftree/internal/vfs"
	"github.com/gobftree/go-bftree/internal/vfs/simdisk"
)

// An oldReader is a snapshot or a shared reader that a client keeps open while it does other things.
type oldReader struct {
	source interface {
		workload.Source
		io.Closer
	}
	call *history.Call // that opened it, and that has its reads
}

const maxOldReaders = 3

func (c *client) keep(r *oldReader) {
	c.oldReaders = append(c.oldReaders, r)
	if len(c.oldReaders) > maxOldReaders {
		c.closeOldReader(c.g.IntN(maxOldReaders))
	}
}

func (c *client) takeSnapshot() {
	call := c.begin("Snapshot", history.Atomic)
	snapshot, err := c.tree.Snapshot()
	if c.end(call, err) {
		c.keep(&oldReader{snapshot, call})
	}
}

func (c *client) openShared() {
	if c.plan.inMemory {
		return
	}
	options := c.g.ReadOnlyOptions()
	options.Shared = true
	call := c.begin("a Shared Open", history.Shared)
	reader, err := bftree.Open(c.dir(), options)
	if c.end(call, err) {
		c.reach("shared readers")
		c.keep(&oldReader{reader, call})
	}
}

func (c *client) useOldReader() {
	if len(c.oldReaders) == 0 {
		return
	}
	i := c.g.IntN(len(c.oldReaders))
	if c.g.OneIn(5) {
		c.closeOldReader(i)
	} else {
		c.readOld(c.oldReaders[i], c.readSome)
	}
}

func (c *client) readOld(r *oldReader, read func(workload.Source, *history.Call) error) {
	_ = c.within(r.call, func() error { return read(r.source, r.call) }) // It has judged the error.
	if r.call.Kind == history.Shared {
		r.call.ReadBy = c.Stamp()
	}
}

// closeOldReader may first read all of it. It may also close it while another goroutine reads it.
func (c *client) closeOldReader(i int) {
	r := c.oldReaders[i]
	c.oldReaders = slices.Delete(c.oldReaders, i, i+1)
	closeIt := func() {
		call := c.begin("the Close of a reader", history.Other)
		c.end(call, r.source.Close())
	}
	switch c.g.IntN(3) {
	case 0:
		c.readOld(r, c.readKeysAndValues)
		closeIt()
	case 1:
		c.beside(func(other *client) { other.readUntilClosed(r) }, closeIt)
	default:
		closeIt()
	}
}

func (c *client) readUntilClosed(r *oldReader) {
	c.readOld(r, func(from workload.Source, call *history.Call) error {
		if err := c.readSome(from, call); !errors.Is(err, bftree.ErrClosed) {
			return err
		}
		return nil
	})
}

// readKeysAndValues reads each key space in one walk.
func (c *client) readKeysAndValues(from workload.Source, call *history.Call) error {
	for _, bucket := range c.allSpaces() {
		found, err := workload.ReadAll(workload.ReaderOf(from, bucket), nil)
		if err != nil {
			return err
		}
		call.Saw(history.Read{Bucket: bucket, Found: found})
	}
	return nil
}

func (c *client) closeOldReaders() {
	for len(c.oldReaders) > 0 {
		c.closeOldReader(c.g.IntN(len(c.oldReaders)))
	}
}

// backup takes the contents of the copy for what the call has read.
func (c *client) backup() {
	call := c.begin("Backup", history.Atomic)
	dir := filepath.Join(c.disk.Root(), fmt.Sprintf("backup-%d", call.Start.Step))
	if !c.end(call, c.tree.Backup(context.Background(), dir)) {
		return
	}
	c.reach("backups")
	c.readCopy(call, bftree.Open, dir)
}

// stream is backup by Snapshot.WriteTo, to another disk.
func (c *client) stream() {
	disk := simdisk.New(0)
	defer vfs.Mount(disk.Root(), disk)()
	path := filepath.Join(disk.Root(), "stream")
	call := c.begin("Snapshot and WriteTo", history.Atomic)
	if c.end(call, c.streamTo(disk, path)) {
		c.reach("streams")
		c.readCopy(call, bftree.OpenFile, path)
	}
}

func (c *client) streamTo(disk *simdisk.Disk, path string) error {
	snapshot, err := c.tree.Snapshot()
	if err != nil {
		return err
	}
	file, err := disk.Open(path, vfs.Create)
	if err != nil {
		return errors.Join(err, snapshot.Close())
	}
	_, err = snapshot.WriteTo(io.NewOffsetWriter(file, 0))
	return errors.Join(err, file.Close(), snapshot.Close())
}

// readCopy adds all that a copy holds to the call that has made it.
func (c *client) readCopy(call *history.Call, open func(string, *bftree.Options) (*bftree.Tree, error), path string) {
	_ = c.within(call, func() error { // It judges the error.
		copied, err := open(path, c.g.ReadOnlyOptions())
		if err != nil {
			return err
		}
		err = copied.View(func(tx *bftree.Tx) error { return c.readAll(tx, call) })
		return errors.Join(err, copied.Check(context.Background()), copied.Close())
	})
	call.ReadBy = c.Stamp()
}
