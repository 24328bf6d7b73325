package witnesses

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// monitorTimeout is short, since a witness may ask while a publisher waits for it.
const monitorTimeout = 5 * time.Second

// Latest returns the latest checkpoints of a log that the policy's witnesses
// have cosigned. It fails if the witnesses that give none could meet the quorum
// by themselves. So each checkpoint that ever met the quorum was seen by a
// witness that answered.
func Latest(ctx context.Context, client *http.Client, p *formats.Policy, origin string) ([]*verify.Checkpoint, error) {
	if p.Witnessed(nil) {
		return nil, errors.New("the policy requires no witness that could say what was signed")
	}
	ctx, cancel := context.WithTimeout(ctx, monitorTimeout)
	defer cancel()
	seen, errs := make([]*verify.Checkpoint, len(p.Witnesses)), make([]error, len(p.Witnesses))
	var wg sync.WaitGroup
	for i, w := range p.Witnesses {
		wg.Go(func() {
			if seen[i], errs[i] = Shown(ctx, client, p, w, origin); errs[i] == nil && !slices.Contains(seen[i].Witnesses, w.Name) {
				seen[i], errs[i] = nil, errors.New("the witness's answer is not a checkpoint with its cosignature")
			}
		})
	}
	wg.Wait()
	var silent, why []string
	for i, w := range p.Witnesses {
		if errs[i] != nil {
			silent, why = append(silent, w.Name), append(why, fmt.Sprintf("%s: %v", w.Name, errs[i]))
		}
	}
	if p.Witnessed(silent) {
		return nil, fmt.Errorf("too few witnesses say what they have seen (%s)", strings.Join(why, "; "))
	}
	return slices.DeleteFunc(seen, func(c *verify.Checkpoint) bool { return c == nil }), nil
}

// Shown returns the checkpoint that a witness shows monitors. The log has signed it,
// and the witness may not have. A 404 is an error, since a witness without the
// endpoint gives one too.
func Shown(ctx context.Context, client *http.Client, p *formats.Policy, w formats.PolicyWitness, origin string) (*verify.Checkpoint, error) {
	if public.CheckURL(w.URL) != nil {
		return nil, errNoURL
	}
	source, err := public.Open(w.URL, client)
	if err != nil {
		return nil, err
	}
	data, err := source.File(ctx, formats.Sum([]byte(origin)).String()+"/checkpoint", public.MaxStatement)
	if err != nil {
		return nil, err
	}
	c, err := verify.OpenCheckpoint(p, data)
	if err != nil {
		return nil, err
	}
	if c.Origin != origin {
		return nil, fmt.Errorf("the witness's answer is not a checkpoint of the log %s", origin)
	}
	return c, nil
}
