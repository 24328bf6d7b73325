package publisher_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

func TestInputsInMemoryGiveTheReleaseThatFilesDo(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c := w.Issue(3, 2*simpki.Day)
	c[0].Revoke(w.Now().Add(-time.Hour), simpki.KeyCompromise)
	pem, crl := simpki.PEM(w.CA.Issued[:2]...), w.CA.CRL(w.Now(), simpki.Day)
	onDisk, mixed := w.Fork(), w.Fork()

	want := onDisk.Publish(onDisk.Files(pem, crl, w.CA.Index())...).Digest
	inputs := map[string][]byte{"issued.pem": pem, "ca.crl": crl, "index.txt": w.CA.Index()}
	if got := w.Request(publisher.Request{Inputs: inputs}).Digest; got != want {
		t.Errorf("the release from memory is %s, and from files %s", got, want)
	}
	delete(inputs, "issued.pem")
	if got := mixed.Request(publisher.Request{Paths: mixed.Files(pem, crl), Inputs: inputs}).Digest; got != want {
		t.Errorf("the release from both is %s, and from files %s", got, want)
	}
	db := w.Sync()
	w.Expect(db, "revoked", c[0])
	w.Expect(db, "good", c[1:]...)

	_, err := w.Release(t.Context(), publisher.Request{Inputs: map[string][]byte{"cut.crl": crl[:40]}})
	st.WantError(t, err, "cut.crl: ")
}

func TestEnrolRefusesABadCard(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	good := st.Must(keyfile.Generate(filepath.Join(t.TempDir(), "key"), keyfile.GenerateOptions{
		Name: "w", Role: formats.RoleWitness, Protect: keyfile.Options{ConfigDir: t.TempDir()},
	}))(t)
	enrol := func(card keyfile.Card) error {
		_, err := publisher.Enrol(t.Context(), string(w.Data), publisher.Enrolment{Card: card, URL: "http://127.0.0.1:1"})
		return err
	}
	before := w.Policy()
	for want, spoil := range map[string]func(*keyfile.Card){
		`the key of the cosigner "w"`: func(c *keyfile.Card) { c.Key.Proof[5]++ },
		"not a usable name":           func(c *keyfile.Card) { c.Name = "w\nmax-age 9d" },
		"not ca, witness or auditor":  func(c *keyfile.Card) { c.Role = "friend" },
		"white space":                 func(c *keyfile.Card) { c.WitnessKey += "\n#" },
	} {
		card := good
		spoil(&card)
		st.WantError(t, enrol(card), want)
	}
	if after := st.Must(os.ReadFile(w.Data.PolicyPath()))(t); string(after) != string(before) {
		t.Errorf("the policy became:\n%s", after)
	}
	st.Check(t, enrol(good))
}
