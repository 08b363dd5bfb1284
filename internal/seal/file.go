package seal

import (
	"sync"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// Pages returns a view of a file that seals each page for its place, or the file itself if k is
// nil. The last Overhead bytes of a page are the trailer's: writes ignore them, and reads give
// zeros. A page that is not authentic gives ErrCorrupt.
func (k *Key) Pages(file vfs.PageFile, path string, purpose Purpose, owner uint64) vfs.PageFile {
	if k == nil {
		return file
	}
	return &sealedFile{PageFile: file, path: path, key: k, sealer: k.NewSealer(), place: Place{Purpose: purpose, Owner: owner}}
}

type sealedFile struct {
	vfs.PageFile
	path   string
	key    *Key
	sealer *Sealer
	place  Place
}

const pageRoom = vfs.PageSize - Overhead

func (f *sealedFile) placeOf(offset int64) Place {
	place := f.place
	place.Offset = offset
	return place
}

func (f *sealedFile) open(pages []byte, offset int64) error {
	for ; len(pages) >= vfs.PageSize; pages, offset = pages[vfs.PageSize:], offset+vfs.PageSize {
		if _, _, err := f.key.Open(pages[:vfs.PageSize], f.placeOf(offset)); err != nil {
			return fault.Corrupt(f.path, offset, err.Error())
		}
		clear(pages[pageRoom:vfs.PageSize])
	}
	return nil
}

func (f *sealedFile) ReadAt(pages []byte, offset int64) (int, error) {
	_, err := f.PageFile.ReadAt(pages, offset)
	if err == nil {
		err = f.open(pages, offset)
	}
	if err != nil {
		return 0, err
	}
	return len(pages), nil
}

func (f *sealedFile) ReadBatch(requests []vfs.Request) {
	f.PageFile.ReadBatch(requests)
	for i := range requests {
		if r := &requests[i]; r.Err == nil {
			r.Err = f.open(r.Buffer, r.Offset)
		}
	}
}

// sealedBatch is the sealed copy of a batch. Callers go on using the pages that they write.
type sealedBatch struct {
	requests []vfs.Request
	memory   []byte
}

var sealedBatches = sync.Pool{New: func() any { return new(sealedBatch) }}

func (f *sealedFile) WriteAt(pages []byte, offset int64) (int, error) {
	requests := [1]vfs.Request{{Buffer: pages, Offset: offset}}
	f.WriteBatch(requests[:])
	if requests[0].Err != nil {
		return 0, requests[0].Err
	}
	return len(pages), nil
}

func (f *sealedFile) WriteBatch(requests []vfs.Request) {
	b := sealedBatches.Get().(*sealedBatch)
	defer sealedBatches.Put(b)
	size := 0
	for _, r := range requests {
		size += len(r.Buffer)
	}
	if len(b.memory) < size {
		b.memory = vfs.AlignedBuffer(size)
	}
	b.requests = b.requests[:0]
	rest := b.memory
	for _, r := range requests {
		for at := 0; at < len(r.Buffer); at += vfs.PageSize {
			f.sealer.Seal(rest[at:at], r.Buffer[at:at+pageRoom], f.placeOf(r.Offset+int64(at)))
		}
		b.requests, rest = append(b.requests, vfs.Request{Buffer: rest[:len(r.Buffer)], Offset: r.Offset}), rest[len(r.Buffer):]
	}
	f.PageFile.WriteBatch(b.requests)
	for i := range requests {
		requests[i].Err = b.requests[i].Err
	}
}
