package clubcard

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/limelite-pki/limelite/filter"
)

// The sizes in version 4.
const (
	logSize   = 48
	blockSize = 52 // at least
)

// Parse reads a clubcard of version 3 or 4. It does not keep data, and allocates
// in proportion to its length, whatever the counts in it claim.
//
// Parse is stricter than Mozilla's reader. It refuses a rank above the number of
// columns, a repeated log, issuers that are repeated or out of order, a flag
// other than 0 or 1, trailing bytes, and values that version 4 cannot hold.
func Parse(data []byte) (*Filter, error) {
	if len(data) < 2 || data[0] != 3 && data[0] != 4 || data[1] != 0 {
		return nil, errors.New("not a clubcard of version 3 or 4")
	}
	d := &decoder{rest: data[2:], version: int(data[0])}
	f := &Filter{version: d.version, logs: d.logs()}
	f.blocks = make([]block, d.count(4, blockSize))
	for i := range f.blocks {
		f.blocks[i] = d.block()
	}
	f.approx, f.exact = d.columns()
	if d.err == nil {
		d.err = f.index()
	}
	if d.err != nil {
		return nil, fmt.Errorf("malformed clubcard: %w", d.err)
	}
	return f, nil
}

// index checks that the parts of f agree, and prepares it for queries.
func (f *Filter) index() error {
	if len(f.logs) > math.MaxUint16 {
		return fmt.Errorf("%d logs are too many", len(f.logs))
	}
	f.byLog = make(map[[32]byte]*filter.Interval, len(f.logs))
	for i, in := range f.logs {
		if f.byLog[in.Log] != nil {
			return fmt.Errorf("log %x is repeated", in.Log)
		}
		f.byLog[in.Log] = &f.logs[i]
	}
	f.byIssuer = make(map[filter.Issuer]*block, len(f.blocks))
	for i := range f.blocks {
		b := &f.blocks[i]
		if i > 0 && f.blocks[i-1].issuer.Compare(b.issuer) >= 0 {
			return fmt.Errorf("issuer %v is repeated or out of order", b.issuer)
		}
		if int(b.rank) > len(f.approx) {
			return fmt.Errorf("issuer %v has rank %d, but there are %d columns", b.issuer, b.rank, len(f.approx))
		}
		f.byIssuer[b.issuer] = b
	}
	return nil
}

// A decoder keeps its first error, and reads zeros from then on.
type decoder struct {
	rest    []byte
	version int
	err     error
}

func (d *decoder) fail(problem string) {
	if d.err == nil {
		d.rest, d.err = nil, errors.New(problem)
	}
}

// bytes reads n bytes. n must be small, or have passed room.
func (d *decoder) bytes(n int) []byte {
	if n > len(d.rest) {
		d.fail("truncated")
		return make([]byte, n)
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

// uint reads an integer that takes width bytes in version 4.
func (d *decoder) uint(width int) (v uint64) {
	if d.version == 3 {
		return d.fit(binary.LittleEndian.Uint64(d.bytes(8)), width)
	}
	for _, b := range d.bytes(width) {
		v = v<<8 | uint64(b)
	}
	return v
}

// fit returns v if it fits in width bytes.
func (d *decoder) fit(v uint64, width int) uint64 {
	if v>>(8*width) != 0 {
		d.fail(fmt.Sprintf("%d is too large for its field", v))
		return 0
	}
	return v
}

// count reads the length of a list whose items take at least size bytes each.
func (d *decoder) count(width, size int) int { return d.room(d.uint(width), size) }

// room returns n if so many items of size bytes could follow.
func (d *decoder) room(n uint64, size int) int {
	if n > uint64(len(d.rest)/size) {
		d.fail("truncated, or a count is too large")
		return 0
	}
	return int(n)
}

func (d *decoder) flag() bool {
	b := d.bytes(1)[0]
	if b > 1 {
		d.fail("the inverted flag is neither 0 nor 1")
	}
	return b == 1
}

func (d *decoder) logs() []filter.Interval {
	logs := make([]filter.Interval, d.count(2, logSize))
	for i := range logs {
		logs[i] = filter.Interval{Log: [32]byte(d.bytes(32)), Low: d.uint(8), High: d.uint(8)}
	}
	return logs
}

func (d *decoder) block() (b block) {
	if d.version == 3 && d.uint(1) != uint64(len(b.issuer)) {
		d.fail("an issuer is not 32 bytes long")
	}
	b.issuer = filter.Issuer(d.bytes(len(b.issuer)))
	b.approx.m = uint32(d.uint(4))
	if d.version == 3 {
		b.exact.m = uint32(d.uint(4))
	}
	b.rank = uint8(d.uint(1))
	b.approx.offset = uint32(d.uint(4))
	if d.version == 4 {
		b.exact.m = uint32(d.uint(4))
	}
	b.exact.offset = uint32(d.uint(4))
	b.inverted = d.flag()
	b.exceptions = d.serials(d.count(2, 1))
	return b
}

func (d *decoder) serials(n int) (serials filter.Serials) {
	for range n {
		serials = serials.Append(d.bytes(int(d.uint(1))))
	}
	return serials
}

// columns reads the end of a file. The columns are its bulk, so they are decoded
// only once the whole file is known to have the right length.
func (d *decoder) columns() (approx []column, exact column) {
	encoded := make([][]byte, d.count(1, 4)+1)
	for i := range encoded {
		encoded[i] = d.bytes(8 * d.count(4, 8))
	}
	if len(d.rest) > 0 {
		d.fail("trailing bytes")
	}
	if d.err != nil {
		return nil, nil
	}
	var order binary.ByteOrder = binary.BigEndian
	if d.version == 3 {
		order = binary.LittleEndian
	}
	columns := make([]column, len(encoded))
	for i, words := range encoded {
		columns[i] = make(column, len(words)/8)
		for j := range columns[i] {
			columns[i][j] = order.Uint64(words[8*j:])
		}
	}
	return columns[:len(columns)-1], columns[len(columns)-1]
}
