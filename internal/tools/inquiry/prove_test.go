package inquiry_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	tlogproof "github.com/transparency-dev/formats/proof"
	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/tools/inquiry"
	"github.com/limelite-pki/limelite/publisher"
)

type world struct{ *st.World }

func (w world) log() *inquiry.Log {
	return &inquiry.Log{Policy: st.Must(formats.ParsePolicy(w.Policy()))(w.T), Source: public.Folder(w.Data.Public()), Now: w.Now()}
}

func (w world) release(number uint64) *inquiry.Release {
	w.T.Helper()
	return st.Must(w.log().Release(w.T.Context(), number))(w.T)
}

func (w world) subject(data []byte) *inquiry.Subject {
	w.T.Helper()
	return st.Must(inquiry.ReadSubject(w.Files(data)[0]))(w.T)
}

func (w world) prove(data []byte) ([]byte, error) {
	p, err := w.log().Prove(w.T.Context(), w.subject(data))
	if err != nil {
		return nil, err
	}
	return p.Marshal(), nil
}

func (w world) verify(file, data []byte) (*inquiry.Inclusion, error) {
	p, err := inquiry.ReadProof(w.Files(file)[0])
	if err != nil {
		return nil, err
	}
	return p.Verify(w.log().Policy, w.subject(data))
}

// without runs do while a file of the public folder is missing.
func (w world) without(path string, do func()) {
	path = filepath.Join(w.Data.Public(), path)
	st.Check(w.T, os.Rename(path, path+".away"))
	do()
	st.Check(w.T, os.Rename(path+".away", path))
}

// pad adds n leaves of a kind that nothing reads.
func (w world) pad(n int) {
	leaves := make([][]byte, n)
	for i := range leaves {
		leaves[i] = formats.Leaf{Kind: "padding", Ref: formats.RefOf(fmt.Append(nil, i))}.Marshal()
	}
	st.Check(w.T, w.AppendEntries(w.T.Context(), leaves...))
}

func wantIs(t *testing.T, err, kind error, text string) {
	t.Helper()
	st.WantError(t, err, text)
	if !errors.Is(err, kind) || errors.Is(err, inquiry.ErrNotLogged) == errors.Is(err, inquiry.ErrInconclusive) {
		t.Fatalf("got %v, want it to be only %v", err, kind)
	}
}

func TestProofs(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := world{st.New(t)}
	w.Witness("w1", 0)
	w.Witness("w2", 0)
	online := simpki.NewCA("Online CA", nil, w.Now())
	var responses [][]byte
	for range 3 {
		responses = append(responses, online.Issue(w.Now(), simpki.Day).OCSP(w.Now(), simpki.Day))
	}
	w.Issue(3, 0)[2].Revoke(w.Now(), simpki.Superseded)
	crl := w.CA.CRL(w.Now(), simpki.Day)
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), simpki.PEM(online.Issued...), crl, responses[0], responses[1])...)
	w.Advance(time.Hour)
	w.CA.Issued[1].Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	f, _ := w.release(0).Filter(formats.ChannelAll, "clubcard")
	blob := func(ref formats.Ref) []byte { return st.Must(w.log().Source.Blob(t.Context(), ref, nil))(t) }

	crlPEM := pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: crl})
	for _, c := range []struct {
		kind         formats.Kind
		given, bytes []byte
	}{
		{formats.KindCRL, crl, crl},
		{formats.KindCRL, slices.Concat(simpki.PEM(w.CA.Self), crlPEM), crl},
		{formats.KindOCSP, base64.StdEncoding.AppendEncode(nil, responses[1]), responses[1]},
		{formats.KindCertificate, simpki.PEM(online.Self), online.Self.DER},
		{formats.KindFilter, blob(f.Full), blob(f.Full)},
		{formats.KindDelta, blob(f.Download()), blob(f.Download())},
	} {
		file := st.Must(w.prove(c.given))(t)
		got := st.Must(w.verify(file, c.bytes))(t)
		if got.Kind != c.kind || got.Digest != formats.Sum(c.bytes) || strings.Join(got.Witnesses, " ") != "w1 w2" {
			t.Errorf("%s: %+v", c.kind, got)
		}

		// Another reader needs only the format's documents.
		var p tlogproof.TLogProof
		st.Check(t, p.Unmarshal(file))
		content := c.bytes
		if c.kind == formats.KindOCSP {
			content = bytes.SplitAfterN(p.ExtraData, []byte("\n"), 3)[2]
		}
		leaf := fmt.Appendf(nil, "limelite/leaf/v1\n%s %x:%d\n", c.kind, sha256.Sum256(content), len(content))
		var path [][]byte
		for _, h := range p.Hashes {
			path = append(path, h[:])
		}
		checkpoint := st.Must(verify.OpenCheckpoint(w.log().Policy, p.Checkpoint))(t)
		st.Check(t, proof.VerifyInclusion(rfc6962.DefaultHasher, p.Index, uint64(checkpoint.N), rfc6962.DefaultHasher.HashLeaf(leaf), path, checkpoint.Hash[:]))
		if !bytes.HasPrefix(p.ExtraData, leaf) || !bytes.Contains(content, c.bytes) {
			t.Errorf("%s: the extra data is %q", c.kind, p.ExtraData)
		}
	}

	for _, absent := range [][]byte{responses[2], w.CA.CRL(w.Now(), time.Hour), append(blob(f.Full), 0)} {
		_, err := w.prove(absent)
		wantIs(t, err, inquiry.ErrNotLogged, "none of the")
	}

	good := st.Must(w.prove(responses[0]))(t)
	st.Must(w.verify(append([]byte("\ufeff"), bytes.ReplaceAll(good, []byte("\n"), []byte(" \r\n"))...), responses[0]))(t)
	_, err := w.verify(bytes.ReplaceAll(good, []byte("—"), []byte{0x97}), responses[0])
	st.WantError(t, err, "not in UTF-8")
	_, err = w.verify(good, responses[2])
	st.WantError(t, err, "another file")
	_, err = w.verify(st.Must(w.prove(crl))(t), w.CA.CRL(w.Now(), time.Hour))
	st.WantError(t, err, "another file")
	swapped := formats.Pack{responses[0], responses[2]}.Marshal()
	for want, change := range map[string]func(*tlogproof.TLogProof){
		"do not lead":        func(p *tlogproof.TLogProof) { p.Index++ },
		"the proof's hashes": func(p *tlogproof.TLogProof) { p.Hashes[0][0]++ },
		"from its leaf": func(p *tlogproof.TLogProof) {
			p.ExtraData = append(formats.Leaf{Kind: formats.KindOCSP, Ref: formats.RefOf(swapped)}.Marshal(), swapped...)
		},
		"not the one that its leaf names": func(p *tlogproof.TLogProof) {
			leaf, _, _ := bytes.Cut(p.ExtraData, []byte("limelite/ocsp"))
			p.ExtraData = slices.Concat(leaf, swapped)
		},
		"no leaf": func(p *tlogproof.TLogProof) { p.ExtraData = nil },
		"witness quorum": func(p *tlogproof.TLogProof) {
			p.Checkpoint = p.Checkpoint[:bytes.LastIndex(p.Checkpoint, []byte("— "))]
		},
		"signature does not verify": func(p *tlogproof.TLogProof) {
			p.Checkpoint = bytes.Replace(p.Checkpoint, []byte("\n"), []byte("\n1"), 1)
		},
	} {
		var p tlogproof.TLogProof
		st.Check(t, p.Unmarshal(good))
		change(&p)
		_, err := w.verify(p.Marshal(), responses[0])
		st.WantError(t, err, want)
	}
}

func TestLargePack(t *testing.T) {
	t.Parallel()
	w := world{st.New(t)}
	var responses [][]byte
	for _, c := range w.Issue(300, 0) {
		responses = append(responses, c.OCSP(w.Now(), simpki.Day))
	}
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), slices.Concat(responses...))...)
	file := st.Must(w.prove(responses[7]))(t)
	if st.Must(w.verify(file, responses[7]))(t); len(file) < 1<<16 {
		t.Fatalf("a proof of %d bytes has no long line", len(file))
	}
}

func TestInconclusive(t *testing.T) {
	t.Parallel()
	w := world{st.New(t)}
	witness := w.Witness("w", 0)
	c := simpki.NewCA("Online CA", nil, w.Now()).Issue(w.Now(), simpki.Day)
	response, absent := c.OCSP(w.Now(), simpki.Day), w.CA.CRL(w.Now(), 2*simpki.Day)
	unsure := func(data []byte, why string) {
		t.Helper()
		_, err := w.prove(data)
		wantIs(t, err, inquiry.ErrInconclusive, why)
	}
	unsure(absent, "nothing is sealed")
	w.Publish(append(w.Everything(), w.Files(simpki.PEM(c, c.CA.Self), response)...)...)
	size := st.Must(w.Head(t.Context()))(t).Checkpoint.N
	w.without(public.BlobPath(formats.Sum(formats.Pack{response}.Marshal())), func() { unsure(response, "a pack of OCSP responses") })
	w.without(fmt.Sprint("tile/entries/000.p/", size), func() { unsure(absent, "tile") })
	w.without(fmt.Sprint("tile/0/000.p/", size), func() { unsure(absent, "tile") })
	w.without("checkpoint", func() {
		unsure(absent, "checkpoint")
		st.Must(w.prove(response))(t)
	})
	w.Advance(4 * simpki.Day)
	unsure(absent, "an old copy")

	witness.Down.Store(true)
	late := w.CA.CRL(w.Now(), simpki.Day)
	st.Must(w.Release(t.Context(), publisher.Request{Paths: w.Files(late)}))(t)
	unsure(late, "have not cosigned")
	st.Must(w.prove(response))(t)
	witness.Down.Store(false)
	st.Must(w.Finish(t.Context()))(t)
	st.Must(w.prove(late))(t)
}

func TestRefusedSubjects(t *testing.T) {
	t.Parallel()
	w := world{st.New(t)}
	leaf := w.Issue(1, 0)[0]
	w.Publish(w.Everything()...)
	crl := w.CA.CRL(w.Now(), simpki.Day)
	crlPEM := pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: crl})
	for i, data := range [][]byte{
		nil, leaf.DER, slices.Concat(crl, w.CA.CRL(w.Now(), time.Hour)), crl[:len(crl)-9], crlPEM[:99], w.CA.Index(), w.CA.KeyPEM(), []byte("<html>Not found"),
	} {
		s, err := inquiry.ReadSubject(w.Files(data)[0])
		if err == nil {
			_, err = w.log().Prove(t.Context(), s)
		}
		if err == nil || errors.Is(err, inquiry.ErrNotLogged) || errors.Is(err, inquiry.ErrInconclusive) {
			t.Errorf("file %d gives %v, want a refusal", i, err)
		}
	}
}

func TestNewestFirst(t *testing.T) {
	t.Parallel()
	w := world{st.New(t)}
	old := w.CA.CRL(w.Now(), simpki.Day)
	w.Publish(w.Files(w.CA.Self.DER, old)...)
	w.pad(10 * 256)
	w.Advance(time.Hour)
	recent := w.CA.CRL(w.Now(), simpki.Day)
	w.Publish(w.Files(recent)...)
	st.Must(w.verify(st.Must(w.prove(old))(t), old))(t)
	w.without("tile/entries/000", func() {
		st.Must(w.verify(st.Must(w.prove(recent))(t), recent))(t)
		_, err := w.prove(old)
		wantIs(t, err, inquiry.ErrInconclusive, "000")
	})
}

// BenchmarkSearch finds the first and the last CRL of a log of a million leaves.
func BenchmarkSearch(b *testing.B) {
	w := world{st.New(b)}
	first := w.CA.CRL(w.Now(), simpki.Day)
	w.Publish(w.Files(w.CA.Self.DER, first)...)
	w.pad(1 << 20)
	w.Advance(time.Hour)
	last := w.CA.CRL(w.Now(), simpki.Day)
	w.Publish(w.Files(last)...)
	for name, crl := range map[string][]byte{"first": first, "last": last} {
		b.Run(name, func(b *testing.B) {
			for subject := w.subject(crl); b.Loop(); {
				log := w.log()
				st.Must(log.Prove(b.Context(), subject))(b)
				b.ReportMetric(float64(log.Source.BytesRead()), "bytes-read")
			}
		})
	}
}
