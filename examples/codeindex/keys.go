package main

import "encoding/binary"

// One tree holds three tables, told apart by the first byte of the key:
//
//	'u' identifier 0x00 file line   a use; the key says it all
//	'f' file                        the path of a file
//	'c'                             the source of a complete index
//
// Numbers are big-endian, so that uses sort by identifier, file and line.
const (
	useTable    = "u"
	fileTable   = "f"
	completeKey = "c"
)

type fileID uint32

func fileKey(file fileID) []byte {
	return binary.BigEndian.AppendUint32([]byte(fileTable), uint32(file))
}

func appendUseKey(key []byte, identifier string, file fileID, line int) []byte {
	key = append(key, useTable...)
	key = append(key, identifier...)
	key = append(key, 0)
	key = binary.BigEndian.AppendUint32(key, uint32(file))
	return binary.BigEndian.AppendUint32(key, uint32(line))
}

func parseUseKey(key []byte) (identifier []byte, file fileID, line uint32) {
	numbers := len(key) - 8
	return key[len(useTable) : numbers-1], fileID(binary.BigEndian.Uint32(key[numbers:])), binary.BigEndian.Uint32(key[numbers+4:])
}
