package compress

const stretchSize = 48

// stretchPlaces are where looksRandom looks, in 64ths of a value: the middle, near both ends, and
// then between those. The gaps differ, so that the stretches do not all meet the same field of
// repeated records.
var stretchPlaces = [...]int{32, 3, 61, 19, 46, 11, 39, 53}

// looksRandom reports whether several stretches of a value all look random. A longer value has
// more stretches, since a wrong answer costs more bytes. Text is mostly known by its first stretch.
func looksRandom(value []byte) bool {
	if len(value) <= stretchSize {
		return hasFewRepeats(value)
	}
	count := min(3+len(value)/512, len(stretchPlaces))
	for _, place := range stretchPlaces[:count] {
		start := int(int64(len(value)-stretchSize) * int64(place) / 64)
		if !hasFewRepeats(value[start : start+stretchSize]) {
			return false
		}
	}
	return true
}

// hasFewRepeats reports whether less than a quarter of the bytes of a stretch repeat an earlier
// one. Of 48 bytes, about 23 do so in text, and about 4 in random or compressed data.
func hasFewRepeats(stretch []byte) bool {
	var seen [256]uint8
	var repeats uint8
	for _, b := range stretch {
		repeats += seen[b]
		seen[b] = 1
	}
	return int(repeats)*4 < len(stretch)
}
