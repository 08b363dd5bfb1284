package vfs

import (
	"errors"
	"fmt"
	"io"
)

func (osFS) OpenPages(path string, mode Mode, opts PageOptions) (PageFile, error) {
	file, err := openForPages(path, mode, opts.Direct)
	if err != nil {
		return nil, err
	}
	plain := &plainPages{osFile: file, route: "syscall, " + opts.caching()}
	if opts.IO == IOSyscall {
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
		err = fmt.Errorf("bftree: the IO option demands io_uring, which IOAuto can do without: %w", err)
		return nil, errors.Join(err, file.Close())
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
	osFile
	route string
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

func (p *plainPages) ReadBatch(requests []Request) { transferSpans(requests, p.ReadAt) }

func (p *plainPages) WriteBatch(requests []Request) { transferSpans(requests, p.WriteAt) }

func (p *plainPages) Route() string { return p.route }
