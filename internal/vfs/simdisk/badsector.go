package simdisk

// A badSector fails every read until it is written, which makes a real drive replace it.
type badSector struct {
	name   string // of the file; empty if there is no bad sector
	offset int64
	chosen bool // until then, offset is the least that it may become
}

// SpoilNextRead turns the first sector of the named file's next read, at or past an offset, into a
// bad one. It does nothing while the disk has a bad sector. Images of the disk have none.
func (d *Disk) SpoilNextRead(name string, from int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.bad.name == "" {
		d.bad = badSector{name: name, offset: from}
	}
}

// CopyBadSector gives d the bad sector of another disk, if that has one.
func (d *Disk) CopyBadSector(from *Disk) {
	from.mu.Lock()
	bad := from.bad
	from.mu.Unlock()
	d.mu.Lock()
	defer d.mu.Unlock()
	if bad.chosen {
		d.bad = bad
	}
}

func (b *badSector) failsRead(name string, offset int64, length int) bool {
	if name == b.name && !b.chosen && offset >= b.offset {
		b.offset, b.chosen = offset, true
	}
	return b.within(name, offset, length)
}

func (b *badSector) noteWrite(name string, offset int64, length int) {
	if b.within(name, offset, length) {
		*b = badSector{}
	}
}

func (b *badSector) within(name string, offset int64, length int) bool {
	return b.chosen && name == b.name && offset <= b.offset && b.offset < offset+int64(length)
}
