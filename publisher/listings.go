package publisher

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/sources/ccadb"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// sourceKey names a CCADB report or a log list in a release. It leaves out the
// password, which could be guessed from a public hash.
func sourceKey(location string) formats.Digest {
	return formats.Sum([]byte(fetch.WithoutUser(location)))
}

func sourceName(location string) string {
	if datadir.IsURL(location) {
		return fetch.Redact(location)
	}
	return text.Printable(location)
}

// lastGood returns the logged copy of a source, or nil.
func (d *draft) lastGood(ctx context.Context, location string) ([]byte, error) {
	ref := d.previousInputs.Sources[sourceKey(location)]
	if ref.IsZero() {
		return nil, nil
	}
	return d.Blobs.Blob(ctx, ref, nil)
}

var urlWithPassword = regexp.MustCompile(`(?i:https?):(?:\\?/){2}[^/\s",@:]*:[^/\s",@]+@`)

// logSource makes data the release's copy of a source. Only a local file is
// searched for passwords: what a CA enters in CCADB must not stop a release.
func (d *draft) logSource(location string, data []byte) error {
	if !datadir.IsURL(location) {
		if decoded, err := text.Decode(data); err == nil && urlWithPassword.Match(decoded) {
			return fmt.Errorf("%s has a URL with a password, and the file would be published whole: take it out, or give a CRL's URL in an [[issuer]]", sourceName(location))
		}
	}
	d.index.Sources[sourceKey(location)] = d.Blobs.Put(data)
	return nil
}

// ccadbSource gives the CA certificates in CCADB's reports, and notes their CRL URLs.
type ccadbSource struct{ d *draft }

func (s ccadbSource) Read(ctx context.Context) (*files.Set, error) {
	d := s.d
	var reports []*ccadb.Report
	for _, location := range d.p.config.CCADB {
		report, err := d.loadReport(ctx, location)
		if err != nil {
			return nil, err
		}
		reports = append(reports, report)
	}
	if missing := ccadb.Missing(reports...); len(missing) > 0 {
		d.report.warn(fmt.Sprintf("%d row(s) of CCADB are left out, since no report has their certificate, such as %s", len(missing), missing[0]))
	}
	d.remote.disclosed, d.remote.listed = map[formats.Issuer]ccadb.Issuer{}, map[formats.Digest]bool{}
	found := files.NewSet()
	for _, is := range ccadb.Join(reports...) {
		d.remote.disclosed[is.Key] = is
		for _, c := range is.Certificates {
			if digest := formats.Sum(c.Raw); !c.NotAfter.Before(d.Release.Time) && !d.supply.has(digest) {
				found.Certificates = append(found.Certificates, c)
				found.Paths[digest] = "CCADB's certificate " + digest.String()
				d.remote.listed[digest] = true
			}
		}
	}
	return found, nil
}

// loadReport gives each report its own share of the time, so that one which
// hangs does not keep the next from ever being read.
func (d *draft) loadReport(ctx context.Context, location string) (*ccadb.Report, error) {
	lastGood, err := d.lastGood(ctx, location)
	if err != nil {
		return nil, err
	}
	limited, cancel := d.share(ctx, 1, 3*time.Duration(len(d.p.config.CCADB)))
	defer cancel()
	load := ccadb.Load
	if d.req.Force {
		load = ccadb.LoadAnyLength
	}
	data, report, warning, err := load(limited, d.client, d.p.dir.Resolve(location), lastGood)
	if err != nil {
		return nil, err
	}
	if warning != "" {
		d.report.warn(warning)
	}
	for _, problem := range report.Problems {
		d.report.Skipped = append(d.report.Skipped, Skip{Path: sourceName(location), Cause: problem.String()})
	}
	return report, d.logSource(location, data)
}

// logListSource gives no inputs of its own: it finds the logs for ctSource.
type logListSource struct{ d *draft }

func (s logListSource) Read(ctx context.Context) (*files.Set, error) {
	return files.NewSet(), s.d.loadLogList(ctx)
}

// loadLogList finds the CT logs. If the list cannot be had, it takes the logged one.
func (d *draft) loadLogList(ctx context.Context) error {
	c := d.p.config.CT
	if c.LogList == "" {
		return nil
	}
	lastGood, err := d.lastGood(ctx, c.LogList)
	if err != nil {
		return err
	}
	data, err := d.downloadLogList(ctx)
	var warnings []string
	if err == nil {
		warnings, err = d.useLogList(data)
	}
	if err != nil && lastGood != nil {
		d.report.warn(fmt.Sprintf("keeping the last good CT log list, since %s failed: %s", sourceName(c.LogList), text.Printable(err.Error())))
		data = lastGood
		warnings, err = d.useLogList(data)
	}
	if err != nil {
		return fmt.Errorf("the CT log list %s: %w", sourceName(c.LogList), err)
	}
	for _, w := range warnings {
		d.report.warn(w)
	}
	return d.logSource(c.LogList, data)
}

func (d *draft) useLogList(data []byte) (warnings []string, err error) {
	d.remote.logs, warnings, err = ct.ParseLogList(data)
	if err == nil && len(d.remote.logs) == 0 {
		err = errors.New("the list has no usable log")
	}
	for i, l := range d.remote.logs {
		d.remote.logs[i].Start = d.p.config.CT.Start[config.LogID(l.ID())]
	}
	return warnings, err
}

func (d *draft) downloadLogList(ctx context.Context) ([]byte, error) {
	ctx, cancel := d.share(ctx, 1, 6)
	defer cancel()
	get := func(location string) ([]byte, error) {
		if !datadir.IsURL(location) {
			return os.ReadFile(d.p.dir.Resolve(location))
		}
		r, err := d.client.Do(ctx, fetch.Request{URL: location})
		if err != nil {
			return nil, fetch.Cause(err)
		}
		return r.Body, nil
	}
	c := d.p.config.CT
	list, err := get(c.LogList)
	if err != nil || c.LogListKey == "" {
		return list, err
	}
	key, err1 := get(c.LogListKey)
	signature, err2 := get(c.LogListSignature)
	if err := errors.Join(err1, err2); err != nil {
		return nil, fmt.Errorf("the list's signature or key: %w", err)
	}
	return list, ct.VerifyLogList(list, signature, key)
}
