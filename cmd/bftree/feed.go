package main

import (
	"context"
	"errors"
	"io"

	"github.com/gobftree/go-bftree/cmd/bftree/internal/records"
)

const chunkSize = 64 << 10

// feed parses in a goroutine of its own. That overlaps parsing with storing, and
// lets Ctrl-C end a load whose input is blocked.
type feed struct {
	record records.Record // valid until the next call of next
	valid  bool           // whether there is a current record
	err    error          // why the feed ended early, once valid is false

	ctx          context.Context
	parsed, free chan *chunk
	current      *chunk
	position     int
}

// chunk is a run of records, handed over together to spare the channel.
type chunk struct {
	records []records.Record
	data    []byte // behind their keys and values
	err     error  // what follows them
}

func startFeed(ctx context.Context, reader *records.Reader) *feed {
	// Two chunks take turns, one being parsed and one being stored.
	f := &feed{ctx: ctx, parsed: make(chan *chunk, 2), free: make(chan *chunk, 2), current: new(chunk)}
	f.free <- new(chunk)
	go func() {
		for ended := false; !ended; {
			select {
			case c := <-f.free:
				c.fill(reader)
				ended = c.err != nil
				f.parsed <- c
			case <-ctx.Done():
				return
			}
		}
	}()
	return f
}

func (c *chunk) fill(reader *records.Reader) {
	c.records, c.data = c.records[:0], c.data[:0]
	for len(c.data) < chunkSize {
		var rec records.Record
		if rec, c.err = reader.Next(); c.err != nil {
			return
		}
		rec.Key, rec.Value = c.keep(rec.Key), c.keep(rec.Value)
		c.records = append(c.records, rec)
	}
}

// keep copies data. Earlier copies stay valid in the old array if c.data grows.
func (c *chunk) keep(data []byte) []byte {
	c.data = append(c.data, data...)
	return c.data[len(c.data)-len(data):]
}

// next moves to the next record. It must not be called after it returned false.
func (f *feed) next() bool {
	for f.position == len(f.current.records) {
		if err := f.nextChunk(); err != nil {
			if f.valid = false; !errors.Is(err, io.EOF) {
				f.err = err
			}
			return false
		}
	}
	f.record, f.valid = f.current.records[f.position], true
	f.position++
	return true
}

func (f *feed) nextChunk() error {
	if f.current.err != nil {
		return f.current.err
	}
	f.free <- f.current
	select {
	case f.current = <-f.parsed:
		f.position = 0
	case <-f.ctx.Done():
	}
	return context.Cause(f.ctx)
}
