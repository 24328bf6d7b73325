// Package demo shows every role at work, and then a lie being caught.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/publisher"
)

// Options configure the demo.
type Options struct {
	Dir                  string // empty or absent
	Certs, Issuers, Days int
	End                  time.Time // of the simulated days
	Serve                bool      // keep serving at the end, until ctx ends
	Program              string    // how the reader runs limelite
	Out                  io.Writer
}

type demo struct {
	Options
	*stage.Stage
	cas    []*authority // the root, the large CAs, and then the private one
	policy []byte
	db     *client.DB
}

func (d *demo) say(lines ...string) {
	for _, line := range lines {
		fmt.Fprintln(d.Out, line)
	}
}

// Run plays the demo. It fails if anything goes other than it narrates.
func Run(ctx context.Context, opts Options) (err error) {
	if opts.Certs < 1 || opts.Issuers < 1 || opts.Days < 1 {
		return errors.New("the demo needs at least one certificate, one issuer and one day")
	}
	if entries, _ := os.ReadDir(opts.Dir); len(entries) > 0 {
		return fmt.Errorf("%s is not empty, and the demo overwrites nothing", opts.Dir)
	}
	d := &demo{Options: opts}
	start := opts.End.Add(-time.Duration(opts.Days-1)*simpki.Day - time.Hour)
	if d.Stage, err = stage.New(ctx, opts.Dir, "demo.example/revocations", start); err != nil {
		return err
	}
	defer d.Close()
	for _, act := range []func(context.Context) error{d.setUp, d.honestDays, d.showAnswers, d.keepHonestLog, d.lie, d.leave} {
		if err := act(ctx); err != nil {
			return err
		}
	}
	if opts.Serve {
		d.serve(ctx)
	}
	return nil
}

// serve lets the simulated clock run on, so that the web page tells true ages.
func (d *demo) serve(ctx context.Context) {
	d.say("", "Serving the log and its web page at "+d.URL+" until you press Ctrl-C.",
		"The page is the publisher's word, and the publisher still lies: see who did not sign.")
	for start, tick := time.Now(), time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			d.SetTime(d.End.Add(time.Since(start)))
		}
	}
}

func (d *demo) setUp(ctx context.Context) (err error) {
	d.say(fmt.Sprintf("Making a PKI: a root, %d large CAs with %d certificates, and a private CA.", d.Issuers, d.Certs),
		"The large CAs give the publisher their certificates, for filters. The private CA gives only its CRL.")
	d.makeAuthorities()
	if err := d.issue(ctx, d.Certs, 60*simpki.Day); err != nil {
		return err
	}
	d.revoke(d.Certs / 100)
	for i := 1; i <= 3; i++ {
		if _, err := d.AddWitness(ctx, fmt.Sprintf("witness-%d", i), min(i, 2)); err != nil {
			return err
		}
	}
	for _, ca := range d.cas {
		if _, err := d.AddCA(ctx, ca.name, cosign.CA{Issuers: []formats.Issuer{ca.Issuer}, ListIssuer: ca.Issuer, Paths: d.records(ca)}, 0); err != nil {
			return err
		}
	}
	if d.policy, err = os.ReadFile(d.Data.PolicyPath()); err != nil {
		return err
	}
	d.say("The publisher serves its log at "+d.URL+".", "The policy demands two of three witnesses, and every CA.", "")
	return nil
}

func (d *demo) release(ctx context.Context, number int) (*stage.Round, error) {
	paths, err := d.export(number)
	if err != nil {
		return nil, err
	}
	round, err := d.Release(ctx, publisher.Request{Paths: paths, Complete: true})
	if err == nil && round.Sealed == nil {
		err = fmt.Errorf("release %d was not sealed: %v", number, round.Refusals)
	}
	return round, err
}

func (d *demo) honestDays(ctx context.Context) error {
	for day := 1; day <= d.Days; day++ {
		if day > 1 {
			d.SetTime(d.Now().Add(simpki.Day))
			if err := d.issue(ctx, max(d.Certs/90, 1), simpki.Day); err != nil {
				return err
			}
			d.revoke(d.Certs / 5000)
		}
		if day == d.Days { // the certificates that showAnswers and lie need
			for range 3 {
				d.cas[1].Issue(d.Now(), life)
			}
			d.latest(1).Revoke(d.Now(), simpki.KeyCompromise)
		}
		round, err := d.release(ctx, day)
		if err != nil {
			return err
		}
		if d.db, err = d.Update(ctx, "client", d.policy); err != nil {
			return err
		}
		revoked := 0
		for _, is := range round.Issuers {
			revoked += is.Revoked
		}
		cascade, clubcard := round.Filters[0], round.Filters[1]
		d.say(fmt.Sprintf("Day %d  release %d: %d revoked; clubcard %d bytes, cascade %d; %d signatures in one.",
			day, round.Release, revoked, clubcard.Size, cascade.Size, len(round.Sealed.Signers)),
			fmt.Sprintf("       The client verifies it, and downloads %d bytes in all.", d.db.Info().Downloaded))
	}
	return nil
}

// latest returns one of the last three certificates of the first large CA.
func (d *demo) latest(i int) *simpki.Certificate {
	issued := d.cas[1].Issued
	return issued[len(issued)-3+i]
}

// An example is a certificate to check, and to leave in a file.
type example struct {
	*simpki.Certificate
	file string
	want client.Status
	how  string
}

func (d *demo) show(e example) error {
	if _, err := d.Write(e.file, simpki.PEM(e.Certificate, e.CA.Self)); err != nil {
		return err
	}
	a, err := d.db.CheckDER(d.Now(), e.DER, e.CA.Self.DER)
	if err != nil || a.Status != e.want {
		return cmp.Or(err, fmt.Errorf("a %s certificate reads %s: %s", e.want, a.Status, a.Detail))
	}
	d.say(fmt.Sprintf("  %-8s serial %.8s... of %s, %s", a.Status, a.Serial, a.SignedByCA, e.how))
	return nil
}

func (d *demo) showAnswers(ctx context.Context) error {
	d.say("", "The client checks four certificates, offline:")
	private := d.private()
	d.SetTime(d.Now().Add(time.Minute))
	for _, e := range []example{
		{d.latest(0), "good.pem", client.Good, "by the filter"},
		{d.latest(1), "revoked.pem", client.Revoked, "by the filter"},
		{private.Issue(d.Now(), life), "private-good.pem", client.Good, "by the CRL, though issued after the release"},
		{private.Issued[0], "private-revoked.pem", client.Revoked, "by the CRL"},
	} {
		if err := d.show(e); err != nil {
			return err
		}
	}
	report, err := d.Audit(ctx, d.policy)
	if err != nil || len(report.Findings)+len(report.Inconclusive) > 0 {
		return cmp.Or(err, fmt.Errorf("the honest log's audit is not clean: %v %v", report.Findings, report.Inconclusive))
	}
	d.say(fmt.Sprintf("An auditor rebuilds all %d filters and deltas from the log: the bytes match.", report.Rebuilt))
	return nil
}

func (d *demo) lie(ctx context.Context) error {
	d.SetTime(d.End)
	ca, hidden := d.cas[1], d.latest(2)
	hidden.Revoke(d.Now(), simpki.KeyCompromise)
	d.say("", fmt.Sprintf("%s revokes serial %s. Now the publisher turns dishonest:", ca.Name, hidden.Serial),
		"it leaves that serial out of its filters, and seals the release whoever signs.")
	d.Hide(ca.Issuer, hidden.Serial)
	if err := d.IgnoreCAs(); err != nil {
		return err
	}
	round, err := d.release(ctx, d.Days+1)
	if err != nil {
		return err
	}
	refusal, refused := errors.AsType[*cosign.Refusal](round.Refusals[ca.name])
	if !refused {
		return fmt.Errorf("the CA did not refuse the dishonest release: %v", round.Refusals)
	}
	d.say("", "The CA refuses to sign:", "  "+refusal.Why)

	if _, err = d.Update(ctx, "client", nil); err == nil {
		return errors.New("the client accepted the dishonest release")
	}
	d.say(fmt.Sprintf("The client refuses the release, and keeps release %d:", d.db.Info().Release), "  "+err.Error())

	report, err := d.Audit(ctx, d.policy)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(report.Findings, func(f auditor.Finding) bool { return f.Code == auditor.OmittedRevocation && f.Serial == hidden.Serial })
	if i < 0 {
		return fmt.Errorf("the auditor missed the hidden revocation: %v", report.Findings)
	}
	d.say("The auditor names the serial:", "  "+report.Findings[i].String())
	return nil
}
