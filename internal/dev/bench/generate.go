package main

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/tools/crlitedir"
)

const (
	seed = 1

	// minCertificates leaves the first issuer some, once every other has one.
	minCertificates = 10_000
)

var workloadDate = time.Date(2026, time.September, 2, 0, 0, 0, 0, time.UTC)

// generate writes a workload of n certificates, shaped like the Web PKI:
//
//	known/, revoked/, ct-logs.json   the input of a build
//	revoked-prev/                    the revocations of the day before
//	prev_revset.bin                  the same, as Mozilla's builder keeps them
//	issuers.csv                      the counts of each issuer
//
// Mozilla's figures were measured on these bytes, so the order in which random
// numbers are drawn must stay. It holds little in memory, for the reason that
// [sections] gives.
func generate(dir string, n int) (workload, error) {
	w := workload{dir: dir}
	if n < minCertificates {
		return w, fmt.Errorf("a workload needs at least %d certificates", minCertificates)
	}
	for _, folder := range []string{"known", "revoked", "revoked-prev"} {
		if err := os.MkdirAll(w.path(folder), 0o755); err != nil {
			return w, err
		}
	}
	g := generator{workload: w, random: rand.New(rand.NewPCG(seed, 0))}
	all := populations(g.random, n)

	counts := []byte("issuer,certs,revoked,new\n")
	var older uint64
	for i, p := range all {
		counts = fmt.Appendf(counts, "%s,%d,%d,%d\n", crlitedir.FileName(issuerNumbered(i)), p.certificates, p.revoked, p.newlyRevoked)
		older += uint64(p.revoked - p.newlyRevoked)
	}
	g.revset = &output{path: w.path("prev_revset.bin")}
	g.revset.write(binary.LittleEndian.AppendUint64(nil, older))
	var err error
	for i := 0; i < len(all) && err == nil; i++ {
		err = g.writeIssuer(i, all[i])
	}
	err = errors.Join(err, g.revset.close(), os.WriteFile(w.path("issuers.csv"), counts, 0o644), writeCTLogs(w.path("ct-logs.json")))
	if err != nil {
		return w, err
	}
	return openWorkload(dir)
}

func issuerNumbered(i int) filter.Issuer {
	return sha256.Sum256(fmt.Appendf(nil, "issuer %d %d", seed, i))
}

type generator struct {
	workload
	random *rand.Rand
	revset *output // a count, and then each issuer and serial behind their length
}

// reasons holds each reason code as often as it is to be drawn.
var reasons = []byte{0, 0, 0, 0, 1, 3, 4, 4, 4, 5, 9}

func (g *generator) writeIssuer(number int, p population) error {
	issuer := issuerNumbered(number)
	in := func(folder string) *output {
		return &output{path: filepath.Join(g.dir, folder, crlitedir.FileName(issuer))}
	}
	known := in("known")
	revoked := in("revoked")
	previous := in("revoked-prev")

	// Expiries spread over up to 90 days, with about 50 certificates or more in an hour.
	hours := min(90*24, p.certificates/50+1)
	lastHour := int64(0)
	left := p
	var serial, line []byte
	for i := range p.certificates {
		if hour := 1 + int64(i)*int64(hours)/int64(p.certificates); hour > lastHour {
			known.write(fmt.Appendf(nil, "@%016x\n", workloadDate.Unix()+3600*hour))
			lastHour = hour
		}
		serial = g.drawSerial(serial, 16+number%3)
		line = append(hex.AppendEncode(line[:0], serial), '\n')
		known.write(line)

		// Each draw is among those left, so the counts come out exactly.
		isRevoked := g.random.IntN(left.certificates) < left.revoked
		left.certificates--
		if !isRevoked {
			continue
		}
		entry := fmt.Appendf(nil, "%02x%s", reasons[g.random.IntN(len(reasons))], line)
		revoked.write(entry)
		isNew := g.random.IntN(left.revoked) < left.newlyRevoked
		left.revoked--
		if isNew {
			left.newlyRevoked--
			continue
		}
		previous.write(entry)
		g.revset.write(binary.LittleEndian.AppendUint64(nil, uint64(len(issuer)+len(serial))))
		g.revset.write(issuer[:])
		g.revset.write(serial)
	}
	return errors.Join(known.close(), revoked.close(), previous.close())
}

// drawSerial returns a positive DER integer of the given size, in buf's room.
// Half of those of 17 bytes start with the zero that keeps the sign.
func (g *generator) drawSerial(buf []byte, size int) []byte {
	buf = buf[:0]
	for range 3 {
		buf = binary.LittleEndian.AppendUint64(buf, g.random.Uint64())
	}
	if padded := size == 17 && buf[len(buf)-1]%2 == 0; padded {
		buf[0] = 0
		buf[1] |= 0x80
	} else {
		buf[0] = 1 + buf[0]%0x7f
	}
	return buf[:size]
}

// writeCTLogs lists four logs, one for each way that coverage is worked out.
func writeCTLogs(path string) error {
	const day = 24 * time.Hour
	type ctLog struct {
		LogID                      []byte
		MMD                        int64
		MinEntry, MaxEntry         int64
		MinTimestamp, MaxTimestamp int64
	}
	var logs []ctLog
	add := func(mergeDelay time.Duration, first, last int64, span time.Duration) {
		id := sha256.Sum256(fmt.Appendf(nil, "log %d", len(logs)))
		logs = append(logs, ctLog{id[:], int64(mergeDelay.Seconds()), first, last, workloadDate.Add(-span).UnixMilli(), workloadDate.UnixMilli()})
	}
	add(day, 0, 1_000_000, 90*day)
	add(day, 5000, 1_000_000, 90*day) // not read from its start
	add(time.Minute, 0, 1_000_000, 30*day)
	add(day, 10, 20, day) // covers nothing
	data, err := json.MarshalIndent(logs, "", " ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o644)
}

// An output is a file that exists only once something is written to it. It
// keeps its first error for close.
type output struct {
	path   string
	file   *os.File
	buffer *bufio.Writer
	err    error
}

func (o *output) write(data []byte) {
	if o.buffer == nil {
		o.file, o.err = os.Create(o.path)
		o.buffer = bufio.NewWriterSize(o.file, 1<<16)
	}
	if o.err == nil {
		_, o.err = o.buffer.Write(data)
	}
}

func (o *output) close() error {
	if o.file == nil {
		return o.err
	}
	return errors.Join(o.buffer.Flush(), o.file.Close())
}
