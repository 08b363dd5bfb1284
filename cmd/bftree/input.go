package main

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"time"
)

// signalGrace is how long Ctrl-C may take to reach this process after it has
// ended the one that feeds it.
const signalGrace = 20 * time.Millisecond

// input is a file or stdin that counts what is read.
type input struct {
	ctx      context.Context
	source   io.Reader
	name     string
	size     int64 // zero unless it is a regular file
	consumed atomic.Int64
	close    func()
}

func (s *session) standardInput() *input {
	if s.stdinIsTerminal {
		s.note("reading from the terminal; end with Ctrl-D (Ctrl-Z on Windows)")
	}
	return &input{ctx: s.ctx, source: s.stdin, name: "stdin", size: regularSize(s.stdin), close: func() {}}
}

func (s *session) openInput(name string) (*input, error) {
	if name == "-" {
		return s.standardInput(), nil
	}
	if info, err := os.Stat(name); err == nil && info.IsDir() {
		return nil, misuse("%s is a directory; the store comes first, then the file", name)
	}
	file, err := unlessCancelled(s.ctx, func() (*os.File, error) { return os.Open(name) }) // a FIFO blocks
	if errors.Is(err, fs.ErrNotExist) {
		return nil, misuseError{err}
	}
	if err != nil {
		return nil, err
	}
	return &input{ctx: s.ctx, source: file, name: name, size: regularSize(file), close: func() { _ = file.Close() }}, nil
}

func regularSize(r io.Reader) int64 {
	if file, ok := r.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size()
		}
	}
	return 0
}

// Read does not believe the end of a pipe at once. Ctrl-C stops a whole
// pipeline, and the half record that the writer leaves must not be stored.
func (in *input) Read(p []byte) (int, error) {
	n, err := in.source.Read(p)
	in.consumed.Add(int64(n))
	if errors.Is(err, io.EOF) && in.size == 0 {
		select {
		case <-in.ctx.Done():
			return n, context.Cause(in.ctx)
		case <-time.After(signalGrace):
		}
	}
	return n, err
}
