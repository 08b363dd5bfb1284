package wal

import (
	"errors"
	"slices"

	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Open makes the records that Replay found durable, cuts off the torn tail, and
// continues in a log without records, durable by name. If the newest log has
// none, it is used again, so that files do not pile up.
//
// Deprecated: A store starts new logs with Create, once it has saved what Replay found.
func Open(c Config, t Tail) (*Log, error) {
	return start(c, func(l *Log) error { return l.resume(t) })
}

// Create starts a log, durable by name, whose number is above those of all logs that are
// there. RemoveBefore removes those.
func Create(c Config) (*Log, error) {
	numbers, err := listLogs(c)
	if err != nil {
		return nil, err
	}
	return start(c, func(l *Log) (err error) {
		l.writer, err = l.create(slices.Max(append(numbers, 0)) + 1)
		return err
	})
}

// RemoveAll removes all logs, none of which is open. It goes on after a failure.
func RemoveAll(c Config) error {
	numbers, err := listLogs(c)
	for _, n := range numbers {
		err = errors.Join(err, fileError("remove", c.FileName(n), c.FS.Remove(c.path(n))))
	}
	return err
}

// start returns a log whose first writer comes from setWriter.
func start(c Config, setWriter func(*Log) error) (*Log, error) {
	l := &Log{config: c, stop: sched.NewSignal()}
	l.buffer.init()
	l.commit.turnFree.L = &l.commit

	if err := setWriter(l); err != nil {
		return nil, err
	}
	if err := l.measureOldLogs(); err != nil {
		return nil, errors.Join(err, l.writer.close())
	}
	l.writer.synced.Store(headerSize)
	if c.FlushEvery > 0 {
		l.buffer.unflushed = sched.NewSignal()
		l.flusher.Go(l.flushInBackground)
	}
	return l, nil
}

// resume sets l.writer. Each step is durable before the next begins, and none
// changes what Replay yields, so a crash may come anywhere.
func (l *Log) resume(t Tail) (err error) {
	for _, e := range []extent{t.previous, t.last} {
		if e.records > 0 {
			if err := l.settleAndClose(e); err != nil {
				return err
			}
		}
	}
	full := t.last
	if t.last.records > 0 || t.last.number == 0 {
		l.writer, err = l.create(t.last.number + 1)
	} else {
		full = t.previous
		l.writer, err = l.reuse(t.last)
	}
	if err != nil || full.records == 0 || full.hasEndMarker {
		return err
	}
	// Not before now: the end marker would revive records that reuse has just cut off.
	if err := l.markEnd(full); err != nil {
		return errors.Join(err, l.writer.close())
	}
	return nil
}

// openWriter opens log n, which is end bytes long or about to be.
func (l *Log) openWriter(n Number, mode vfs.Mode, end int64) (*writer, error) {
	file, err := l.config.FS.Open(l.config.path(n), mode)
	if err != nil {
		return nil, fileError("open", l.config.FileName(n), err)
	}
	salt := newHeader(l.config.Store, n).salt()
	return &writer{file: file, name: l.config.FileName(n), number: n, salt: salt, disk: &l.disk, size: end, offset: end}, nil
}

func (l *Log) create(n Number) (*writer, error) {
	w, err := l.openWriter(n, vfs.Create, 0)
	if err != nil {
		return nil, err
	}
	if err := l.publish(w); err != nil {
		return nil, errors.Join(err, w.close())
	}
	return w, nil
}

// reuse empties a log that has no records.
func (l *Log) reuse(e extent) (*writer, error) {
	e.end = min(e.end, headerSize)
	w, err := l.openWriter(e.number, vfs.ReadWrite, e.end)
	if err != nil {
		return nil, err
	}
	err = settle(w, 0)
	if err == nil {
		err = l.publish(w)
	}
	if err != nil {
		return nil, errors.Join(err, w.close())
	}
	return w, nil
}

// publish gives a log its header, if it has none, and makes its name durable.
func (l *Log) publish(w *writer) error {
	if w.end() == 0 {
		w.out = append(w.out, newHeader(l.config.Store, w.number)[:]...)
		if err := w.flush(); err != nil {
			return err
		}
		if err := w.sync(0); err != nil {
			return err
		}
	}
	return fileError("sync the directory of", w.name, l.config.FS.SyncDir(l.config.Dir))
}

func (l *Log) settleAndClose(e extent) error {
	w, err := l.openWriter(e.number, vfs.ReadWrite, e.end)
	if err != nil {
		return err
	}
	return errors.Join(settle(w, e.synced), w.close())
}

// settle cuts the file at w's end and makes it durable. It writes the bytes from
// synced on again: after a failed sync, the kernel serves pages that it no
// longer means to write.
func settle(w *writer, synced int64) error {
	if err := w.file.Truncate(w.end()); err != nil {
		return fileError("truncate", w.name, err)
	}
	buffer := make([]byte, min(w.end()-synced, writeSize))
	for offset := synced; offset < w.end(); offset += writeSize {
		part := buffer[:min(w.end()-offset, writeSize)]
		if _, err := w.file.ReadAt(part, offset); err != nil {
			return fileError("read", w.name, err)
		}
		w.writeAt(part, offset)
		if w.err != nil {
			return w.err
		}
	}
	return w.sync(0)
}

// markEnd ends a log that has been settled.
func (l *Log) markEnd(e extent) error {
	w, err := l.openWriter(e.number, vfs.ReadWrite, e.end)
	if err != nil {
		return err
	}
	w.synced.Store(e.end)
	err = w.writeEndMarker()
	if err == nil {
		err = w.sync(w.end())
	}
	return errors.Join(err, w.close())
}

// measureOldLogs notes every log before the current one, replayed or not.
func (l *Log) measureOldLogs() error {
	numbers, err := listLogs(l.config)
	if err != nil {
		return err
	}
	total := l.writer.size
	for _, n := range numbers {
		if n >= l.writer.number {
			break
		}
		size := l.measure(n)
		l.files.old = append(l.files.old, oldLog{n, size})
		total += size
	}
	l.disk.Store(total)
	return nil
}

// measure returns the size of an old log, or zero if that cannot be had. The log
// only waits to be removed, and another program may have it open meanwhile.
func (l *Log) measure(n Number) int64 {
	file, err := l.config.FS.Open(l.config.path(n), vfs.ReadOnly)
	if err != nil {
		return 0
	}
	size, err := file.Size()
	if errors.Join(err, file.Close()) != nil {
		return 0
	}
	return size
}
