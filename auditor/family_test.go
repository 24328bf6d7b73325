package auditor_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/rules/view"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

const month = 30 * simpki.Day

// A family is a root and the world's CA below it, both covered by CRL. Each has a
// cosigner, named "root" and "ca", and the publisher seals without them.
type family struct {
	*st.World
	t    *testing.T
	root *simpki.CA

	// listed is on the CA's CRL. gone was on that of release 1, and is on no later one.
	listed, gone, good *simpki.Certificate

	refusals map[string]error // of the last forgery
}

func newFamily(t *testing.T) *family {
	f := &family{World: st.New(t), t: t}
	f.root = f.CA
	f.CA = simpki.NewCA("Subordinate", f.root, f.Now())
	c := f.Issue(3, 0)
	f.listed, f.gone, f.good = c[0], c[1], c[2]
	f.listed.Revoke(f.Now(), simpki.KeyCompromise)
	f.gone.Revoke(f.Now(), simpki.KeyCompromise)
	f.OwnCA()
	st.Must(f.AddCA(t.Context(), "root", cosign.CA{Issuers: []formats.Issuer{f.root.Issuer}, Paths: f.Files(f.CA.Self.DER)}, 0))(t)
	st.Check(t, f.IgnoreCAs())
	f.publish(simpki.PEM(f.root.Issued...), f.root.CRL(f.Now(), month), f.CA.CRL(f.Now(), month))
	return f
}

// honestly runs a release that both CAs must sign, and lets an hour go by.
func (f *family) honestly(req publisher.Request) {
	f.t.Helper()
	if refusals := f.Request(req).Refusals; len(refusals) > 0 {
		f.t.Fatalf("an honest release is refused: %v", refusals)
	}
	f.Advance(time.Hour)
}

func (f *family) publish(files ...[]byte) {
	f.t.Helper()
	f.honestly(publisher.Request{Paths: f.Files(files...)})
}

func (f *family) remove(ca *simpki.CA) {
	f.t.Helper()
	f.honestly(publisher.Request{Remove: []formats.Issuer{ca.Issuer}})
}

// carry publishes a CRL without gone, whose revocation is carried from then on.
func (f *family) carry() {
	f.t.Helper()
	f.publish(f.CA.Shard("", []*simpki.Certificate{f.listed}, f.Now(), month))
}

// revokeCA has the root revoke the CA, and returns the root's new CRL.
func (f *family) revokeCA() []byte {
	f.CA.Self.Revoke(f.Now(), simpki.KeyCompromise)
	return f.root.CRL(f.Now(), month)
}

func (f *family) last() *formats.Release { return st.Must(f.Head(f.t.Context()))(f.t).Last }

func (f *family) forge(forgery stage.Forgery) {
	f.t.Helper()
	f.refusals = st.Must(f.Forge(f.t.Context(), forgery))(f.t).Refusals
}

// manifest returns the change to the inputs that alters the CA's manifest.
func (f *family) manifest(alter func(*formats.Manifest, *blob.Staged)) func(*derive.Inputs, *blob.Staged) error {
	return func(in *derive.Inputs, blobs *blob.Staged) error {
		alter(in.ByIssuer[f.CA.Issuer], blobs)
		return nil
	}
}

// forgeCarried seals a release in which the CA's manifest, and what it carries, are altered.
func (f *family) forgeCarried(alter func(*revset.Carried, *formats.Manifest, *blob.Staged)) {
	f.t.Helper()
	f.forge(stage.Forgery{Uncarried: true, Inputs: f.manifest(func(m *formats.Manifest, blobs *blob.Staged) {
		carried := st.Must(derive.LoadCarried(f.t.Context(), blobs, m.Carried))(f.t)
		alter(carried, m, blobs)
		m.Carried = nil
		for _, part := range carried.Parts(f.Now()) {
			m.Carried = append(m.Carried, blobs.Put(part))
		}
	})})
}

// forgeSets seals a release with honest inputs, and an altered table of sets.
func (f *family) forgeSets(alter func(revset.Table) revset.Table) {
	f.t.Helper()
	f.forge(stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
		table := st.Must(view.LoadSets(f.t.Context(), blobs, r, formats.ChannelAll))(f.t)
		r.Channels[0].Sets = formats.Table{Full: blobs.Put(alter(table).Marshal())}
		return nil
	}})
}

// forgeRow is like forgeSets, for the CA's row.
func (f *family) forgeRow(alter func(*revset.Row)) {
	f.t.Helper()
	f.forgeSets(func(table revset.Table) revset.Table {
		alter(table.Find(f.CA.Issuer))
		return table
	})
}

// set returns a row's sets, which are one of the given certificates.
func (f *family) set(tie revset.Tie, certificates ...*simpki.Certificate) []revset.Set {
	var fps []revset.Fingerprint
	for _, c := range certificates {
		fps = append(fps, revset.NewFingerprint(f.CA.Issuer, f.name(), c.Serial))
	}
	return []revset.Set{revset.NewSet(tie, fps)}
}

// TestLiesOfRules2 tells each lie to the real CAs, client and auditor.
func TestLiesOfRules2(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, lie := range liesOfRules2 {
		t.Run(lie.name, func(t *testing.T) {
			t.Parallel()
			f := newFamily(t)
			lie.tell(f)
			f.checkRefusal("ca", lie.ca)
			f.checkRefusal("root", lie.root)
			if got := f.reads(); got != lie.reads {
				t.Errorf("the client reads %q, want %q", got, lie.reads)
			}
			f.checkAudit(lie.proved)
			if !lie.wholeOnly {
				f.checkAudit(lie.proved, f.CA.Issuer)
			}
			if lie.root != "" {
				f.checkAudit(lie.rootProved, f.root.Issuer)
			}
		})
	}
}

func (f *family) checkRefusal(cosigner, text string) {
	f.t.Helper()
	err := f.refusals[cosigner]
	refusal, ok := errors.AsType[*cosign.Refusal](err)
	if text == "" && err != nil || text != "" && (!ok || !strings.Contains(refusal.Why, text)) {
		f.t.Errorf("the cosigner %s says %v, want %q", cosigner, err, text)
	}
}

// reads returns what a client that has the root as its anchor, and asks for no CA's
// signature, answers for listed, gone and good. It is given no chain.
func (f *family) reads() string {
	db, err := f.Update(f.t.Context(), "db", f.Policy("anchor "+f.root.Issuer.String()))
	if err != nil {
		return "nothing"
	}
	var answers []string
	for _, c := range []*simpki.Certificate{f.listed, f.gone, f.good} {
		a := st.Must(db.CheckDER(f.Now(), c.DER))(f.t)
		if a.Status == client.Unknown {
			answers = append(answers, string(a.Reason))
		} else {
			answers = append(answers, string(a.Status))
		}
	}
	return strings.Join(answers, " ")
}

// checkAudit audits some issuers or all, and checks the evidence of what is proved.
func (f *family) checkAudit(want string, issuers ...formats.Issuer) {
	f.t.Helper()
	policy := st.Must(formats.ParsePolicy(f.Policy()))(f.t)
	r := st.Must(auditor.Audit(f.t.Context(), auditor.Options{
		Policy: policy, Sources: []string{f.Data.Public()}, Issuers: issuers, Now: f.Now, EvidenceDir: f.t.TempDir(),
	}))(f.t)
	proved := slices.DeleteFunc(slices.Clone(r.Findings), func(finding auditor.Finding) bool { return !finding.Provable })
	if st.Codes(proved) != want {
		f.t.Errorf("the audit of %v should prove %q, and finds %v", issuers, want, r.Findings)
	}
	for _, finding := range proved {
		if issuers == nil {
			checkEvidence(f.t, policy, finding)
		} else {
			st.Must(auditor.VerifyEvidence(f.t.Context(), policy, st.Must(os.ReadFile(finding.Evidence))(f.t)))(f.t)
		}
	}
}

// name returns the digest of the CA's name.
func (f *family) name() formats.Digest {
	return st.Must(pki.ParseCertificate(f.CA.Self.DER))(f.t).Subject.Digest()
}
