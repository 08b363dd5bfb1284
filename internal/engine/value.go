package engine

import (
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/engine/cache"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/compress"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// maxUnderLatch is the length of the longest value that is read, decoded or logged while its
// leaf is latched. A longer one would hold up the leaf's writers and the evictor.
const maxUnderLatch = valuecache.MaxSize

// IsHuge reports whether a value is too long to be handled under a latch.
func IsHuge(value []byte) bool { return len(value) > maxUnderLatch }

// parseValue returns the value of a record whose Tagged bit is isTagged.
func parseValue(stored []byte, isTagged bool) (tagged.Value, error) {
	if !isTagged {
		return tagged.Plain(stored), nil
	}
	v, err := tagged.Parse(stored)
	if err != nil {
		return v, fmt.Errorf("%w: %w", fault.ErrCorrupt, err)
	}
	return v, nil
}

// ValueOf returns the value of a put.
func ValueOf(op *record.Op) (tagged.Value, error) {
	return parseValue(op.Value, op.Kind == record.PutTagged)
}

// AppendWritten is appendValue for the value of an operation, which has no extent.
func (e *Engine) AppendWritten(dst []byte, v *tagged.Value) ([]byte, error) {
	return e.appendValue(dst, v, cache.InPassing)
}

// appendValue appends a value to dst as a user sees it. On an error it returns dst as it was. If
// the value has an extent, the caller keeps that from being freed, and the store from closing.
func (e *Engine) appendValue(dst []byte, v *tagged.Value, access cache.Access) (_ []byte, err error) {
	switch {
	case !v.Compressed && v.InExtent():
		return e.cache.ReadExtent(dst, v.Extent, access)
	case !v.Compressed:
		return append(dst, v.Payload...), nil
	}
	b := compress.NewBuffers()
	defer b.Release()
	b.Start(v.Payload)
	if v.InExtent() {
		b.Frame, err = e.cache.ReadExtent(b.Frame, v.Extent, access)
		if err != nil {
			return dst, err
		}
	}
	dst, err = e.codec.Decompress(dst, v, b)
	if err != nil {
		return dst, fmt.Errorf("%w: %w", fault.ErrCorrupt, err)
	}
	return dst, nil
}
