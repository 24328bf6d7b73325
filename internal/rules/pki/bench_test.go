package pki

import (
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
)

// randomEntries returns entries as the Web PKI has them: 16-byte serials, and
// a reason on one in four.
func randomEntries(n int) [][]byte {
	rng := rand.New(rand.NewPCG(1, 2))
	entries := make([][]byte, n)
	for i := range entries {
		s := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, rng.Uint64()>>2|1<<62), rng.Uint64())
		entries[i] = listed(formats.Serial(s), []uint8{0, 0, 0, reasonSuperseded}[i%4])
	}
	return entries
}

func TestParsingAllocatesNothingPerEntry(t *testing.T) {
	ca := newRoot("CA")
	allocations := func(n int) float64 {
		der := ca.crlDER(since(1), append(randomEntries(n), number(1))...)
		return testing.AllocsPerRun(3, func() { must(ParseCRL(der)) })
	}
	if few, many := allocations(1), allocations(10_000); many > few {
		t.Errorf("%v allocations for one entry, %v for many", few, many)
	}
}

func BenchmarkParseCRL(b *testing.B) {
	for _, n := range []int{200_000, 2_000_000} {
		der := newRoot("CA").crlDER(since(1), append(randomEntries(n), number(1))...)
		for name, count := range map[string]func() int{
			"pki":  func() int { return must(ParseCRL(der)).Len() },
			"x509": func() int { return len(must(x509.ParseRevocationList(der)).RevokedCertificateEntries) },
		} {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				b.SetBytes(int64(len(der)))
				b.ReportAllocs()
				for b.Loop() {
					if got := count(); got != n {
						b.Fatalf("read %d entries", got)
					}
				}
			})
		}
	}
}

func BenchmarkParseCertificate(b *testing.B) {
	der := newRoot("CA").leaf(pointAt("http://crl.example/1"), usage(1), sctList(make([]byte, 118), make([]byte, 118))).Raw
	b.ReportAllocs()
	for b.Loop() {
		must(ParseCertificate(der))
	}
}

// benchmarkDossier runs f on one CRL of each size, parsed anew each time so
// that its hash and signature are part of the cost.
func benchmarkDossier(b *testing.B, f func(d Dossier, n int) bool) {
	ca := newRoot("CA")
	for _, n := range []int{200_000, 2_000_000} {
		der := ca.crlDER(since(1), append(randomEntries(n), number(1))...)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if !f(Dossier{Issuer: ca.key(), Certificates: []*Certificate{ca.cert}, CRLs: []*CRL{must(ParseCRL(der))}}, n) {
					b.Fatal("wrong result")
				}
			}
		})
	}
}

func BenchmarkJudge(b *testing.B) {
	benchmarkDossier(b, func(d Dossier, n int) bool { return len(Judge(under, epoch, []Dossier{d})[0].Revoked) == n })
}

// BenchmarkRetain takes the worst case, in which every entry has vanished.
func BenchmarkRetain(b *testing.B) {
	empty := newRoot("CA").crl(since(0), number(2))
	benchmarkDossier(b, func(d Dossier, _ int) bool {
		d.CRLs = append(d.CRLs, empty)
		return len(Retain(under, epoch, d, History{}).Dossier.CRLs) == 2
	})
}

// BenchmarkGather gives each issuer 3 shards and 100 delegated responses.
func BenchmarkGather(b *testing.B) {
	for _, layout := range []string{"distinct", "namesakes"} {
		for _, issuers := range []int{100, 1000} {
			b.Run(fmt.Sprint(layout, "/", issuers), func(b *testing.B) {
				pool := largePool(issuers, layout == "namesakes")
				for b.Loop() {
					b.StopTimer()
					fresh := reparsed(pool)
					b.StartTimer()
					if g := Gather(under, epoch, fresh, nil); len(g.Dossiers) != issuers+1 || len(g.Rejected) > 0 {
						b.Fatalf("%d dossiers, %d rejected", len(g.Dossiers), len(g.Rejected))
					}
				}
			})
		}
	}
}

func largePool(issuers int, oneName bool) Pool {
	root := newRoot("Root")
	inputs := with(root)
	for i := range issuers {
		ca := newParty(fmt.Sprint("CA ", i), fmt.Sprint(i))
		if oneName {
			ca.name = name("CA")
		}
		byCA := byKey(fmt.Sprint(i))
		ca = root.certify(ca, isCA(), keyID(fmt.Sprint(i)))
		responder := ca.certify(newParty("Responder", fmt.Sprint("responder ", i)), forOCSP(), byCA)
		inputs = append(inputs, ca)
		for n := range 3 {
			inputs = append(inputs, ca.crl(since(1), byCA, shard(fmt.Sprint("a:", i, "/", n)), listed(serial(1000+n), 0)))
		}
		for n := range 100 {
			inputs = append(inputs, responder.respond(ca.single(serial(n), isGood(), since(1))))
		}
	}
	return poolOf(inputs...)
}

// reparsed returns a pool in which no signature has been checked.
func reparsed(p Pool) Pool {
	return Pool{
		Certificates: parallel.Map(p.Certificates, func(c *Certificate) *Certificate { return must(ParseCertificate(c.Raw)) }),
		CRLs:         parallel.Map(p.CRLs, func(c *CRL) *CRL { return must(ParseCRL(c.DER())) }),
		Responses:    parallel.Map(p.Responses, func(r *Response) *Response { return must(ParseResponse(r.Raw)) }),
	}
}

// BenchmarkShards judges one issuer with many shards, half of them stale.
func BenchmarkShards(b *testing.B) {
	ca := newRoot("CA")
	for _, shards := range []int{1000, 10_000} {
		d := Dossier{Issuer: ca.key(), Certificates: []*Certificate{ca.cert}}
		for n := range shards {
			d.CRLs = append(d.CRLs, ca.crl([]period{since(1), stale(1)}[n%2], shard(fmt.Sprint("a:", n)), listed(serial(n), ReasonHold)))
		}
		Judge(under, epoch, []Dossier{d}) // checks the signatures, which would hide the rest
		b.Run(fmt.Sprint(shards), func(b *testing.B) {
			for b.Loop() {
				if v := Judge(under, epoch, []Dossier{d})[0]; len(v.Gaps) != shards/2 {
					b.Fatalf("%d gaps", len(v.Gaps))
				}
			}
		})
	}
}
