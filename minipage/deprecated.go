package minipage

// KeyBuffer holds keys of up to MaxKeySize bytes.
//
// Deprecated: Use StoredKeyBuffer.
type KeyBuffer [MaxKeySize + 16]byte

// Read is Decode for a page whose keys have up to MaxKeySize bytes.
//
// Deprecated: Use Decode.
func (p Page) Read(e Entry, buffer *KeyBuffer) (key, value []byte) {
	var stored StoredKeyBuffer
	key, value = p.Decode(e, &stored)
	prefix := len(p.Prefix())
	length := prefix + copy(buffer[prefix:], key[prefix:])
	return buffer[:length:length], value
}

// Record is DecodeRecord for a page whose keys have up to MaxKeySize bytes.
//
// Deprecated: Use DecodeRecord.
func (p Page) Record(i int, buffer *KeyBuffer) Record {
	e := p.Entry(i)
	key, value := p.Read(e, buffer)
	return Record{Key: key, Value: value, Kind: e.Kind(), Large: e.Tagged(), Heat: e.Heat()}
}

// MarkAscending makes Ascending true until an insertion shows otherwise.
//
// Deprecated: Use SetStreak.
func (p Page) MarkAscending() { p.SetStreak(ascendingStreak) }

// Large is Tagged.
//
// Deprecated: Use Tagged, since small values can be tagged too.
func (e Entry) Large() bool { return e.Tagged() }
