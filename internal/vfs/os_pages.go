package vfs

import "fmt"

func (osFS) OpenPages(path string, mode Mode, opts PageOptions) (PageFile, error) {
	file, err := openForPages(path, mode, opts.Direct)
	if err != nil {
		return nil, err
	}
	return &plainPages{osFile: file, route: "syscall"}, nil
}

func directRefused(cause error) error {
	return fmt.Errorf("bftree: DirectIO is set, but the file system refuses direct I/O: %w", cause)
}

// plainPages is a PageFile that makes one plain call for each request.
type plainPages struct {
	osFile
	route string
}

func (p *plainPages) ReadBatch(requests []Request) {
	for i := range requests {
		request := &requests[i]
		_, request.Err = p.ReadAt(request.Buffer, request.Offset)
	}
}

func (p *plainPages) WriteBatch(requests []Request) {
	for i := range requests {
		request := &requests[i]
		_, request.Err = p.WriteAt(request.Buffer, request.Offset)
	}
}

func (p *plainPages) Route() string { return p.route }
