// Package witnesses is the client of c2sp.org/tlog-witness. It offers a witness a
// checkpoint, and asks what witnesses have seen.
package witnesses

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// Timeout is how long a publisher gives a witness for one exchange.
const Timeout = 10 * time.Second

var errNoURL = errors.New("the policy gives no URL for the witness")

// Offer asks the witness at url to cosign c, with a proof from the size that it is
// thought to have seen. It returns the signature lines of the reply, unchecked.
// Any other reply is a *Refusal.
func Offer(ctx context.Context, client *http.Client, url string, c *verify.Checkpoint, proof formats.Proof) ([]byte, error) {
	if url == "" {
		return nil, errNoURL
	}
	req := Request{Consistency: proof, Checkpoint: c.LogSigned()}
	status, reply, err := public.Post(ctx, client, url, "add-checkpoint", req.Marshal())
	if err == nil && status != http.StatusOK {
		return nil, &Refusal{status, string(reply)}
	}
	return reply, err
}

// A Refusal is a witness's reply when it does not cosign.
type Refusal struct {
	status int
	body   string
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("HTTP status %d: %.200q", r.status, strings.TrimSpace(r.body))
}

// OfHistory reports whether the witness refuses for what it has seen before.
func (r *Refusal) OfHistory() bool {
	return r.status == http.StatusConflict || r.status == http.StatusUnprocessableEntity
}

// Seen returns the size of the log that the witness has seen, if it says.
func (r *Refusal) Seen() (size int64, ok bool) {
	n, err := strconv.ParseUint(strings.TrimSuffix(r.body, "\n"), 10, 63)
	return int64(n), err == nil && r.status == http.StatusConflict
}

// Cosignature returns that one of the lines which is key's signature of c.
func Cosignature(c *verify.Checkpoint, lines []byte, key note.Verifier) ([]byte, error) {
	n, err := note.Open(slices.Concat([]byte(c.Note.Text+"\n"), lines), note.VerifierList(key))
	if err != nil {
		return nil, errors.New("the witness's reply is not a cosignature by the key in the policy")
	}
	return fmt.Appendf(nil, "— %s %s\n", n.Sigs[0].Name, n.Sigs[0].Base64), nil
}
