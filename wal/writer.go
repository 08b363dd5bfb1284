package wal

import (
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/atomic"
	"github.com/gobftree/go-bftree/internal/vfs"
)

const (
	// writeSize is the most that is framed before it goes to the file.
	writeSize = 128 << 10

	// A sync that need not record a new file size or new blocks is several times
	// faster, so zeros are written ahead of small groups: as many as have been
	// logged since the last large one, up to maxFill. For a group above smallGroup,
	// writing every byte twice would cost more than it saves.
	maxFill    = 1 << 20
	smallGroup = 32 << 10
)

// writer frames a stream of bytes into one log file. It belongs to the holder of
// the write turn, except for sync.
type writer struct {
	file   vfs.File
	name   string
	number Number
	salt   salt
	synced atomic.Int64  // the claim that new fragments carry
	disk   *atomic.Int64 // is told when the file grows

	smallSince int64 // where the last large group ended

	size   int64  // of the file, with the zeros ahead
	offset int64  // where out belongs
	out    []byte // framed, but not written
	open   int    // bytes at the end of out that are an unfinished fragment
	err    error  // the first failure, after which nothing is written
}

func (w *writer) end() int64 { return w.offset + int64(len(w.out)) }

// add appends data to the stream. Errors surface in flush.
func (w *writer) add(data []byte) {
	for len(data) > 0 && w.err == nil {
		if w.open == 0 {
			w.beginFragment()
		}
		room := sectorRoom(w.end()) - 1
		n := min(room, len(data))
		w.out = append(w.out, data[:n]...)
		w.open += n
		data = data[n:]
		if n == room {
			w.endFragment()
			if len(w.out) >= writeSize {
				w.writeOut()
			}
		}
	}
}

func (w *writer) beginFragment() {
	if room := sectorRoom(w.end()); room <= fragmentCost {
		w.out = append(w.out, zeros[:room]...)
	}
	w.out = append(w.out, zeros[:dataAt]...)
	w.open = dataAt
}

func (w *writer) endFragment() {
	start := len(w.out) - w.open
	w.out = append(w.out, endMark)
	w.salt.frame(w.out[start:], w.offset+int64(start), w.synced.Load())
	w.open = 0
}

// flush hands everything added so far to the file.
func (w *writer) flush() error {
	if w.open > 0 {
		w.endFragment()
	}
	w.writeOut()
	return w.err
}

// writeEndMarker ends the log. The caller has flushed it.
func (w *writer) writeEndMarker() error {
	w.beginFragment()
	return w.flush()
}

// fillAhead makes sure that zeros follow a small group. It follows a flush.
func (w *writer) fillAhead() error {
	if w.offset-w.synced.Load() > smallGroup {
		w.smallSince = w.offset
		return w.err
	}
	if w.offset < w.size {
		return w.err
	}
	target := (w.size + min(w.size-w.smallSince, maxFill) + vfs.PageSize - 1) / vfs.PageSize * vfs.PageSize
	for w.size < target && w.err == nil {
		w.writeAt(zeros[:min(target-w.size, int64(len(zeros)))], w.size)
	}
	return w.err
}

func (w *writer) writeOut() {
	w.writeAt(w.out, w.offset)
	w.offset, w.out = w.end(), w.out[:0]
}

func (w *writer) writeAt(data []byte, offset int64) {
	if len(data) == 0 || w.err != nil {
		return
	}
	if _, err := w.file.WriteAt(data, offset); err != nil {
		w.err = fileError("write", w.name, err)
	} else if end := offset + int64(len(data)); end > w.size {
		w.disk.Add(end - w.size)
		w.size = end
	}
}

// sync makes the file durable up to end, which has been flushed.
func (w *writer) sync(end int64) error {
	if err := w.file.Sync(); err != nil {
		return fileError("sync", w.name, err)
	}
	w.synced.Store(end)
	return nil
}

func (w *writer) close() error { return fileError("close", w.name, w.file.Close()) }

// fileError names the action and the log that err, if any, came from.
func fileError(action, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %s: %w", action, name, err)
}
