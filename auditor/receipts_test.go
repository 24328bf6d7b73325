package auditor_test

import (
	"bytes"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules/promise"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A pledge is a log that signs a receipt, and never sees the input again.
type pledge struct {
	*st.World
	cert    *simpki.Certificate
	crl     []byte // from before the revocation
	receipt []byte
}

func newPledge(t *testing.T, rules uint64, config ...string) *pledge {
	p := &pledge{World: st.NewUnder(t, rules)}
	p.Configure(append(config, `formats = ["cascade"]`)...)
	p.cert = p.CA.Issue(p.Now().Add(-time.Hour), 10*simpki.Day)
	p.Issue(2, time.Hour)
	p.crl = p.CA.CRL(p.Now(), 20*simpki.Day)
	p.Publish(p.Files(simpki.PEM(p.CA.Issued...), p.crl)...)
	p.Advance(time.Hour)
	return p
}

func (p *pledge) promise(der []byte) {
	r := &promise.Receipt{Origin: st.Origin, Time: p.Now(), Input: st.Must(promise.ParseInput(der))(p.T)}
	p.receipt = promise.File(st.Must(r.Sign(p.Signer))(p.T), r.Input)
}

func (p *pledge) promiseCRL(reason int, life time.Duration) {
	p.cert.Revoke(p.Now(), reason)
	p.promise(p.CA.CRL(p.Now(), life))
}

func (p *pledge) options() auditor.Options {
	policy := st.Must(formats.ParsePolicy(p.Policy()))(p.T)
	return auditor.Options{Policy: policy, Sources: []string{p.Data.Public()}, Now: p.Now, Receipts: [][]byte{p.receipt}, EvidenceDir: p.T.TempDir()}
}

func TestReceipts(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	const month = 30 * simpki.Day
	byCRL, priority := []string{`coverage = "crl"`}, []string{`channels = ["priority"]`}
	omit := func(reason int, life, wait time.Duration) func(*pledge) {
		return func(p *pledge) {
			p.promiseCRL(reason, life)
			p.Advance(wait)
			p.Publish()
		}
	}
	for _, c := range []struct {
		name   string
		rules  uint64
		config []string
		story  func(*pledge)
		broken bool
	}{
		{"omitted under rules 1", 1, nil, omit(simpki.Superseded, month, 0), true},
		{"a hold omitted", 2, byCRL, omit(simpki.Hold, month, 0), true},
		{"omitted at its nextUpdate", 2, nil, omit(simpki.Superseded, simpki.Day, simpki.Day), true},
		{"omitted from the priority channel", 2, priority, omit(simpki.KeyCompromise, month, 0), true},
		{"a response omitted", 2, nil, func(p *pledge) {
			p.cert.Revoke(p.Now(), simpki.Superseded)
			p.promise(p.cert.OCSP(p.Now(), simpki.Day))
			p.Publish()
		}, true},
		{"omitted once, and then taken in", 2, nil, func(p *pledge) {
			omit(simpki.Superseded, month, 0)(p)
			p.Publish(p.Everything()...)
		}, true},

		{"not yet due", 2, nil, func(p *pledge) { p.promiseCRL(simpki.Superseded, month) }, false},
		{"past its nextUpdate", 2, nil, omit(simpki.Superseded, simpki.Day, simpki.Day+time.Second), false},
		{"the certificate has expired", 1, nil, omit(simpki.Superseded, month, 11*simpki.Day), false},
		{"the answer is unknown", 2, byCRL, omit(simpki.Superseded, month, 21*simpki.Day), false},
		{"no channel carries the reason", 2, priority, omit(simpki.Superseded, month, 0), false},
		{"the certificate is not on the list", 2, nil, func(p *pledge) {
			p.cert = p.Issue(1, 0)[0]
			omit(simpki.Superseded, month, 0)(p)
		}, false},
		{"a later CRL has it", 2, byCRL, func(p *pledge) {
			p.promiseCRL(simpki.Superseded, month)
			p.Advance(time.Hour)
			p.Publish(p.Everything()...)
		}, false},
		{"the hold is lifted", 2, byCRL, func(p *pledge) {
			p.promiseCRL(simpki.Hold, month)
			p.cert.Restore()
			p.Advance(time.Hour)
			p.Publish(p.Everything()...)
		}, false},
		{"the release is not sealed", 2, nil, func(p *pledge) {
			p.OwnCA().Down.Store(true)
			p.promiseCRL(simpki.Superseded, month)
			st.Must(p.Release(p.T.Context(), publisher.Request{}))(p.T)
		}, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			p := newPledge(t, c.rules, c.config...)
			c.story(p)
			opts := p.options()
			r := st.Must(auditor.Audit(t.Context(), opts))(t)
			if !c.broken {
				if len(r.Findings) > 0 {
					t.Fatalf("the audit finds %v", r.Findings)
				}
				return
			}
			if st.Codes(r.Findings) != "broken-promise" || len(r.Findings) != 1 {
				t.Fatalf("the audit has %v and %v", r.Findings, r.Inconclusive)
			}
			f := st.Must(auditor.VerifyEvidence(t.Context(), opts.Policy, st.Must(os.ReadFile(r.Findings[0].Evidence))(t)))(t)
			if f.Release != 2 || f.Serial != p.cert.Serial {
				t.Errorf("the evidence proves %v", f)
			}
		})
	}
}

func TestAReceiptOfAVoidedSigner(t *testing.T) {
	t.Parallel()
	for _, voided := range []bool{false, true} {
		p := newPledge(t, 2, `coverage = "crl"`)
		signer := p.CA.CRLSigner(p.CA, p.Now(), p.cert)
		p.Publish(p.Files(signer.Self.DER, signer.CRL(p.Now(), simpki.Day))...)
		p.Advance(time.Hour)
		p.cert.Revoke(p.Now(), simpki.Superseded)
		p.promise(signer.CRL(p.Now(), simpki.Day))
		p.cert.Restore()
		var files []string
		want := "broken-promise"
		if voided {
			signer.Self.Revoke(p.Now(), simpki.KeyCompromise)
			files, want = p.Everything(), ""
		}
		p.Publish(files...)
		if r := st.Must(auditor.Audit(t.Context(), p.options()))(t); st.Codes(r.Findings) != want {
			t.Errorf("with the signer voided %v, the audit finds %v", voided, r.Findings)
		}
	}
}

// Whoever has one true piece of evidence must not be able to make a false one of it.
func TestAReceiptFramesNobody(t *testing.T) {
	t.Parallel()
	p := newPledge(t, 2, `coverage = "crl"`)
	p.promiseCRL(simpki.Superseded, simpki.Day)
	p.Publish()
	opts := p.options()
	data := st.Must(os.ReadFile(st.Must(auditor.Audit(t.Context(), opts))(t).Findings[0].Evidence))(t)
	revoking := st.Must(promise.Open(opts.Policy, p.receipt))(t).Input
	signed := func(signer note.Signer, at time.Time, in *promise.Input) []byte {
		return st.Must((&promise.Receipt{Origin: st.Origin, Time: at, Input: in}).Sign(signer))(t)
	}
	harmless, later := st.Must(promise.ParseInput(p.crl))(t), p.Now().Add(time.Second)
	checkpoint := st.Must(p.Head(t.Context()))(t).Checkpoint.Data
	backdated := bytes.Replace(signed(p.Signer, later, revoking), []byte(":01Z"), []byte(":00Z"), 1)
	for why, receipt := range map[string][]byte{
		"shows no misbehaviour": promise.File(signed(p.Signer, later, revoking), revoking),
		"no misbehaviour":       promise.File(signed(p.Signer, p.Now(), harmless), harmless),
		"of another input":      promise.File(signed(p.Signer, p.Now(), harmless), revoking),
		"not signed by a key":   promise.File(signed(st.New(t).Signer, p.Now(), revoking), revoking),
		"not signed":            promise.File(backdated, revoking),
		"promise":               promise.File(checkpoint, revoking),
	} {
		e := st.Must(formats.ParseEvidence(data))(t)
		e.Blobs[slices.IndexFunc(e.Blobs, func(b []byte) bool { return bytes.Equal(b, p.receipt) })] = receipt
		e.Claim.Blobs[0] = formats.RefOf(receipt)
		_, err := auditor.VerifyEvidence(t.Context(), opts.Policy, e.Marshal())
		st.WantError(t, err, why)
	}
	e := st.Must(formats.ParseEvidence(data))(t)
	e.Entries = e.Entries[:1]
	_, err := auditor.VerifyEvidence(t.Context(), opts.Policy, e.Marshal())
	st.WantError(t, err, "lacks a part")

	_, err = verify.OpenCheckpoint(opts.Policy, signed(p.Signer, later, revoking))
	st.WantError(t, err, "no key for the log")
}
