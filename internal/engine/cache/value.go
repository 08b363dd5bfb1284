package cache

import (
	"github.com/gobftree/go-bftree/internal/base/sched"
	"github.com/gobftree/go-bftree/internal/engine/valuecache"
	"github.com/gobftree/go-bftree/internal/record/tagged"
)

// Access says why the payload of an extent is read or written.
type Access uint8

// The accesses.
const (
	ByGet Access = iota
	ByScan
	ByWrite
	// InPassing leaves the cache as it is.
	InPassing
)

// ReadExtent appends the payload of an extent to dst, and may cache it. The caller keeps the
// extent from being freed, and the store from closing. It needs no latch.
func (c *Cache) ReadExtent(dst []byte, ref tagged.Extent, access Access) ([]byte, error) {
	if ref.Len() <= valuecache.MaxSize && access != InPassing {
		if payload, found := c.extents.Get(dst, ref); found {
			return payload, nil
		}
	}
	payload, err := c.file.ReadExtent(dst, ref)
	if err == nil {
		c.AdmitExtent(ref, payload[len(dst):], access)
	}
	return payload, err
}

// AdmitExtent may cache the payload of an extent, on the terms of ReadExtent. It never waits for
// room: the evictor makes that for the next time.
func (c *Cache) AdmitExtent(ref tagged.Extent, payload []byte, access Access) {
	rate := [...]float64{ByGet: c.PromotionRate, ByScan: c.ScanPromotionRate / longScanDiscount, ByWrite: 0, InPassing: 0}[access]
	if len(payload) > valuecache.MaxSize || access == InPassing || c.buffer.Crowded() && sched.Random.Float64() >= rate {
		return
	}
	if c.extents.Add(ref, payload) == 0 && access != ByWrite {
		c.counters.Promotions.Add(1)
	}
	c.leaves.NoteResize()
	if c.buffer.Low() {
		c.Wake.Notify()
	}
}
