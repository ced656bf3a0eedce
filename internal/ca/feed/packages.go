package feed

import (
	"cmp"
	"slices"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A packageLife is where one package's keys stand on this multiplex. A key is
// first pending, then named by ECMs beside the older ones while it is announced,
// then named alone, and at last retired by a newer one.
type packageLife struct {
	id       uint16
	name     string
	services []uint16
	members  membersAt
	own      bool

	pending []pendingKey
	named   []ecm.PackageKey // oldest first; never empty
	// announced is the newest epoch that has been aired, or is in the queue for it.
	announced uint32
	// former was the newest key until changedAt. An ECM that was made ahead may still name no other.
	former    ecm.PackageKey
	changedAt time.Duration
	airedAt   time.Duration // when a key last finished going out to all members
	blocks    map[int]sealedBlock
}

// A pendingKey waits for its slot, which comes by the wall clock or by the stream's, whichever is faster.
type pendingKey struct {
	store.Rotation
	dueAt time.Duration
}

// newest is the key that EMMs carry: no card is given one that is on its way out.
func (life *packageLife) newest() ecm.PackageKey { return life.named[len(life.named)-1] }

func (life *packageLife) waiting() int { return len(life.pending) + len(life.named) - 1 }

// add names a key. Past the limit the oldest stays, since that is the one which every viewer has.
func (life *packageLife) add(key ecm.PackageKey) {
	i, found := slices.BinarySearchFunc(life.named, key.ID.Epoch, func(k ecm.PackageKey, epoch uint32) int { return cmp.Compare(k.ID.Epoch, epoch) })
	if !found {
		life.named = slices.Insert(life.named, i, key)
	}
	if len(life.named) > operator.KeptKeys {
		life.named = slices.Delete(life.named, 1, 2)
	}
}

func (p *planner) followPackages(emergency bool) {
	before := map[uint16]*packageLife{}
	for _, life := range p.packages {
		before[life.id] = life
	}
	p.packages = nil
	for _, latest := range p.head.Packages {
		life, oldest := before[latest.ID], latest.Rotations[0].Key
		if life == nil {
			life = &packageLife{id: latest.ID, named: []ecm.PackageKey{oldest}, announced: oldest.ID.Epoch, airedAt: p.now - turnInterval}
		}
		life.name, life.services, life.members = latest.Name, latest.Services, p.head.members[latest.ID]
		if emergency {
			p.cutOver(life, oldest)
		}
		p.notePending(life, latest.Rotations)
		p.packages = append(p.packages, life)
		delete(before, latest.ID)
	}
	p.announcer.withdraw(func(a *announcement) bool { return before[a.life.id] != nil })
	p.markOwn()
}

// cutOver retires the keys before one, whether or not the viewers have that.
func (p *planner) cutOver(life *packageLife, key ecm.PackageKey) {
	if life.named[0].ID.Epoch >= key.ID.Epoch {
		return
	}
	life.named, life.announced, life.former = []ecm.PackageKey{key}, key.ID.Epoch, ecm.PackageKey{}
	aired := p.announcer.hasAired(key)
	p.announcer.withdraw(func(a *announcement) bool { return a.life == life })
	if !aired { // or it would only hold up the keys for which viewers are dark
		p.announcer.add(life, pendingKey{store.Rotation{Key: key}, p.now})
	}
	p.log.Info("a new package key is in use", "package", life.name, "epoch", key.ID.Epoch)
}

// notePending lists the keys that the head-end has beyond those that are named.
func (p *planner) notePending(life *packageLife, rotations []store.Rotation) {
	var pending []pendingKey
	wall := p.wall()
	for _, r := range rotations {
		epoch := r.Key.ID.Epoch
		if epoch <= life.named[0].ID.Epoch || epoch <= life.announced && slices.Contains(life.named, r.Key) {
			continue
		}
		next := p.pendingAt(r, wall)
		// A key that takes another's place takes over its wait.
		if i := slices.IndexFunc(life.pending, func(other pendingKey) bool { return other.Due.Equal(r.Due) }); i >= 0 {
			next.dueAt = min(next.dueAt, life.pending[i].dueAt)
		}
		pending = append(pending, next)
	}
	life.pending = pending
}

// pendingAt finds a key's slot in stream time.
func (p *planner) pendingAt(r store.Rotation, wall time.Time) pendingKey {
	if r.Due.IsZero() {
		return pendingKey{r, p.now}
	}
	// The second bound holds even if the clock of whoever made the change is ahead of ours.
	return pendingKey{r, p.now + min(r.Due.Sub(wall), max(r.Due.Sub(r.Since), 0))}
}

// takeDueKeys names the keys whose slot has come, and has them announced.
func (p *planner) takeDueKeys(life *packageLife, wall time.Time) {
	life.pending = slices.DeleteFunc(life.pending, func(key pendingKey) bool {
		if key.dueAt > p.now && key.Due.After(wall) {
			return false
		}
		if key.Key.ID.Epoch < life.named[0].ID.Epoch {
			return true
		}
		p.noteEarly(key.Rotation, wall)
		life.former, life.changedAt = life.newest(), p.now
		life.add(key.Key)
		if key.Key.ID.Epoch > life.announced {
			life.announced, key.dueAt = key.Key.ID.Epoch, min(key.dueAt, p.now)
			p.announcer.add(life, key)
		}
		return true
	})
}

// noteEarly remembers a key that is taken while the head-end may still replace it.
func (p *planner) noteEarly(r store.Rotation, wall time.Time) {
	if r.Due.Sub(wall) > operator.Closing/2 {
		p.early = append(p.early, r)
	}
}

// retireKeys drops the keys whose successor has been aired.
func (p *planner) retireKeys() {
	for _, a := range p.announcer.finished() {
		life, epoch := a.life, a.key.ID.Epoch
		if life.named[0].ID.Epoch >= epoch {
			continue
		}
		life.named = slices.DeleteFunc(life.named, func(key ecm.PackageKey) bool { return key.ID.Epoch < epoch })
		life.add(a.key) // in case the limit had pushed it out
		p.announcer.withdraw(func(other *announcement) bool { return other.life == life && other.key.ID.Epoch < epoch })
		p.log.Info("a new package key is in use", "package", life.name, "epoch", epoch)
	}
}
