package wal

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/gobftree/go-bftree/internal/vfs"
)

// Scavenge is Replay for logs that are damaged. It passes over what it cannot read, and goes on with
// the next group of records that was written together. So the records are in order, but any may be
// missing. If c.Store is zero, each log's own header gives the store id, which apply is told.
func Scavenge(c Config, first Number, apply func(store uint64, payload []byte) error) error {
	numbers, err := listLogs(c)
	for i := 0; i < len(numbers) && err == nil; i++ {
		if numbers[i] >= first {
			err = scavenge(c, numbers[i], apply)
		}
	}
	return err
}

func scavenge(c Config, n Number, apply func(store uint64, payload []byte) error) (err error) {
	s := scanner{config: c, extent: extent{number: n}}
	s.file, err = c.FS.Open(c.path(n), vfs.ReadOnly)
	if err != nil {
		return fileError("open", c.FileName(n), err)
	}
	defer func() { err = errors.Join(err, s.file.Close()) }()
	s.size, err = s.file.Size()
	if err != nil {
		return fileError("measure", c.FileName(n), err)
	}
	if c.Store == 0 {
		var h header
		_, _ = s.file.ReadAt(h[:], 0) // Under a wrong id, no fragment is whole.
		c.Store = binary.LittleEndian.Uint64(h[storeAt:])
	}
	var applyErr error
	s.salt, s.apply = newHeader(c.Store, n).salt(), func(payload []byte) error {
		applyErr = apply(c.Store, payload)
		return applyErr
	}
	aligned := true // whether s.pending starts with a record
	for f := range s.allFragments {
		switch {
		case f.condition == padding:
		case f.condition != whole:
			aligned, s.pending = false, s.pending[:0]
		case !aligned:
			aligned = f.size < sectorRoom(f.offset) // Only the end of a group leaves room in its sector.
		case s.assemble(f) != nil:
			aligned, s.pending = false, s.pending[:0]
		}
		if applyErr != nil {
			break
		}
	}
	return applyErr
}

// allFragments yields the fragments of the whole file. What cannot be read counts as zeros.
func (s *scanner) allFragments(yield func(fragment) bool) {
	buffer := make([]byte, vfs.PageSize)
	for start := int64(0); start < s.size; start += int64(len(buffer)) {
		n, err := s.file.ReadAt(buffer, start)
		if err != nil && !errors.Is(err, io.EOF) {
			n = 0
		}
		clear(buffer[n:])
		for at := int(max(headerSize-start, 0)); at < len(buffer); {
			f := s.salt.parse(buffer[at:at+sectorRoom(int64(at))], start+int64(at))
			at += f.size
			if !yield(f) {
				return
			}
		}
	}
}
