package vfs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync/atomic"
)

// platform is what the choice of an I/O path depends on.
type platform struct {
	goos            string
	directAlignment func(*os.File) int
}

func (o osFS) OpenPages(path string, mode Mode, opts PageOptions) (PageFile, error) {
	if err := o.createIfMissing(path, mode); err != nil {
		return nil, err
	}
	return platform{runtime.GOOS, directAlignment}.openPages(path, mode, opts)
}

func (p platform) openPages(path string, mode Mode, opts PageOptions) (PageFile, error) {
	file, err := openForPages(path, mode, opts.Direct)
	var notDirect string
	if err == nil && opts.Direct {
		// The open succeeds in such a case, and each read or write would then fail.
		if alignment := p.directAlignment(file.file); alignment > PageSize {
			_ = file.Close() // Nothing was written.
			opts.Direct, notDirect = false, fmt.Sprintf(" (direct I/O needs blocks of %d bytes here)", alignment)
			file, err = openForPages(path, mode, false)
		}
	}
	if err != nil {
		return nil, err
	}
	plain := &plainPages{osFile: file, route: "syscall, " + opts.caching()}
	pages, err := p.choosePath(plain, opts)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	plain.route += notDirect
	return pages, nil
}

// choosePath adds rings to plain, if opts and the system allow.
func (p platform) choosePath(plain *plainPages, opts PageOptions) (PageFile, error) {
	if opts.IO == IOSyscall {
		return plain, nil
	}
	if opts.IO == IOAuto && p.goos == "android" {
		plain.route += " (no ring: Android kills an app that asks for one)"
		return plain, nil
	}
	pages, err := withRings(plain, opts)
	switch {
	case err == nil:
		return pages, nil
	case opts.IO == IOAuto:
		plain.route += fmt.Sprintf(" (no ring: %v)", err)
		return plain, nil
	default:
		return nil, fmt.Errorf("bftree: the IO option demands io_uring, which IOAuto can do without: %w", err)
	}
}

func (o PageOptions) caching() string {
	if o.Direct {
		return "direct"
	}
	return "buffered"
}

func directRefused(cause error) error {
	return fmt.Errorf("bftree: DirectIO is set, but the file system refuses direct I/O: %w", cause)
}

// plainPages is a PageFile that makes one plain call after another.
type plainPages struct {
	*osFile
	route    string
	unsynced atomic.Int64 // bytes written through the page cache since the last WriteBack
}

func (p *plainPages) ReadAt(buffer []byte, offset int64) (int, error) {
	n, err := p.osFile.ReadAt(buffer, offset)
	if err != nil && n%PageSize != 0 {
		// The file ends inside a page. Asked for the rest, direct I/O may
		// complain of the alignment instead.
		return n, io.EOF
	}
	return n, err
}

func (p *plainPages) WriteAt(buffer []byte, offset int64) (int, error) {
	p.unsynced.Add(int64(len(buffer)))
	return p.osFile.WriteAt(buffer, offset)
}

const (
	writeBackStep   = 512 << 10
	writeBackFrom   = 16 << 20
	writeBackPasses = 4 // each for the pages that were written during the one before
)

func (p *plainPages) WriteBack() error {
	for pass := 0; p.unsynced.Swap(0) >= writeBackFrom && pass < writeBackPasses; pass++ {
		size, _ := p.Size() // Without it, the sync does all of the work.
		for offset := int64(0); offset < size; offset += writeBackStep {
			if err := writeBack(p.file, offset, writeBackStep); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *plainPages) ReadBatch(requests []Request) { transferSpans(requests, p.ReadAt) }

func (p *plainPages) WriteBatch(requests []Request) { transferSpans(requests, p.WriteAt) }

func (p *plainPages) Route() string { return p.route }
