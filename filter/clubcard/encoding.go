package clubcard

import "encoding/binary"

// The two versions carry the same values. Version 4 is big-endian, with the
// widths in bytes given here. Version 3 is little-endian, and widens to 8 bytes
// every integer but those marked *.
//
//	clubcard
//	    version*  1    3 or 4
//	    zero*     1
//	    logs      2    count, then for each: ID (32), low (8), high (8)
//	    blocks    4    count, then each block, in order of issuer
//	    approx    1    count, then each column
//	    exact          a column
//
//	column
//	    words     4    count, then each word (8)
//
//	block, version 4          block, version 3
//	    issuer        32          the number 32, then issuer
//	    approx m       4          approx m
//	    rank           1          exact m
//	    approx offset  4          rank
//	    exact m        4          approx offset
//	    exact offset   4          exact offset
//	    inverted*      1          inverted*
//	    exceptions     2          count, then for each: length (1), serial

// MarshalV3 returns f in version 3.
func (f *Filter) MarshalV3() []byte { return f.marshal(3) }

// MarshalV4 returns f in version 4.
func (f *Filter) MarshalV4() []byte { return f.marshal(4) }

func (f *Filter) marshal(version int) []byte {
	out := f.appendLogs([]byte{byte(version), 0}, version)
	out = appendUint(out, version, 4, uint64(len(f.blocks)))
	for i := range f.blocks {
		out = f.blocks[i].append(out, version)
	}
	return f.appendColumns(out, version)
}

func (f *Filter) appendLogs(out []byte, version int) []byte {
	out = appendUint(out, version, 2, uint64(len(f.logs)))
	for _, in := range f.logs {
		out = append(out, in.Log[:]...)
		out = appendUint(out, version, 8, in.Low)
		out = appendUint(out, version, 8, in.High)
	}
	return out
}

func (b *block) append(out []byte, version int) []byte {
	put := func(width int, v uint32) { out = appendUint(out, version, width, uint64(v)) }
	if version == 3 {
		put(1, uint32(len(b.issuer)))
	}
	out = append(out, b.issuer[:]...)
	put(4, b.approx.m)
	if version == 3 {
		put(4, b.exact.m)
	}
	put(1, uint32(b.rank))
	put(4, b.approx.offset)
	if version == 4 {
		put(4, b.exact.m)
	}
	put(4, b.exact.offset)
	out = append(out, bit(b.inverted))
	put(2, uint32(b.exceptions.Count()))
	for serial := range b.exceptions.All() {
		put(1, uint32(len(serial)))
		out = append(out, serial...)
	}
	return out
}

func (f *Filter) appendColumns(out []byte, version int) []byte {
	out = appendUint(out, version, 1, uint64(len(f.approx)))
	for _, c := range f.approx {
		out = c.append(out, version)
	}
	return f.exact.append(out, version)
}

func (c column) append(out []byte, version int) []byte {
	out = appendUint(out, version, 4, uint64(len(c)))
	for _, word := range c {
		out = appendUint(out, version, 8, word)
	}
	return out
}

// appendUint writes an integer that takes width bytes in version 4.
func appendUint(out []byte, version, width int, v uint64) []byte {
	if version == 3 {
		return binary.LittleEndian.AppendUint64(out, v)
	}
	var b [8]byte
	binary.BigEndian.PutUint64(b[:], v)
	return append(out, b[8-width:]...)
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}
