/* What depends on one predictor with few distinct values, such as the rows of an image, is computed
 * once for each value and looked up. The results are the same to the last bit. */
#include "lanes.h"

#define MOST_VALUES 64
#define LEAST_REPEATS 3
#define MOST_INSTRUCTIONS 1000
#define MOST_INPUTS 32

/* A slot depends on the group of predictors with this number, or is one of these. */
enum { UNIFORM = -1, MIXED = -2 };

typedef struct {
    int group;
    int sources[3];   /* the entries that made the operands, or -1 */
    int is_looked_up; /* by something that is not in a table */
    operand table;
} entry;

/* Predictors that repeat in the same pattern are a group, with the number of the first. */
typedef struct { int count, is_used; unsigned char *index; } group;

typedef struct {
    int input_count;
    entry *entries; /* for each input, then each instruction */
    group groups[MOST_INPUTS];
} qf_tables;

static int is_eligible(const qf_tape *tape)
{
    return tape->code_end <= MOST_INSTRUCTIONS && tape->input_count <= MOST_INPUTS
           && !tape->export_count;
}

/* It is also room for a number of 64 bits for each slot. */
size_t ISA(tables_size)(const qf_tape *tape, ptrdiff_t m)
{
    size_t count = is_eligible(tape) ? tape->input_count + tape->code_end : 0;
    return sizeof(qf_tables) + count * (sizeof(entry) + MOST_VALUES * sizeof(vec)) + ALIGNMENT
           + slot_count(tape) * sizeof(uint64_t) + (count ? tape->input_count * m : 0);
}

/* Number the distinct values in the order of their first use. Return 0 if there are too many. */
static int find_values(const double *x, ptrdiff_t m, unsigned char *index, vec *values)
{
    int count = 0;
    double low = INFINITY, high = -INFINITY;
    for (ptrdiff_t i = 0; i < m; i++) {
        int k = low <= x[i] && x[i] <= high ? 0 : count;
        low = x[i] < low ? x[i] : low;
        high = x[i] > high ? x[i] : high;
        while (k < count && !(values[k][0] == x[i] && signbit(values[k][0]) == signbit(x[i]))) k++;
        if (k == count && (count == MOST_VALUES || (count + 1) * LEAST_REPEATS > m)) return 0;
        if (k == count) values[count++] = all(x[i]);
        index[i] = (unsigned char)k;
    }
    return count;
}

static int joined(int a, int b) { return a == UNIFORM || a == b ? b : b == UNIFORM ? a : MIXED; }

/* Roughly, in lookups. */
static int price(int op)
{
    switch (op) {
    case QF_OP_add: case QF_OP_subtract: case QF_OP_multiply: case QF_OP_negative:
    case QF_OP_multiply_add: case QF_OP_subtract_multiply: case QF_OP_multiply_multiply:
    case QF_OP_quotient: case QF_OP_times: case QF_OP_times_times: case QF_OP_times_add:
    case QF_OP_where: case QF_OP_absolute:
        return 1;
    default:
        return 8;
    }
}

/* Follow each value from where it is made to where it is used; `maker` has an entry for each
 * slot. */
static void find_groups(qf_tables *t, const qf_tape *tape, int *maker)
{
    entry *e = t->entries + t->input_count;
    for (size_t k = 0; k < slot_count(tape); k++) maker[k] = -1;
    for (int k = 0; k < t->input_count; k++) maker[tape->uniform_count + k] = k;
    for (int i = tape->prelude_end; i < tape->code_end; i++) {
        const qf_instruction *code = tape->code + i;
        e[i] = (entry){UNIFORM, {maker[code->a], maker[code->b], maker[code->c]}, 0, {NULL, 0}};
        for (int k = 0; k < 3; k++)
            if (e[i].sources[k] >= 0)
                e[i].group = joined(e[i].group, t->entries[e[i].sources[k]].group);
        for (int k = 0; e[i].group == MIXED && k < 3; k++)
            if (e[i].sources[k] >= 0) t->entries[e[i].sources[k]].is_looked_up = 1;
        maker[code->out] = t->input_count + i;
    }
    for (int j = 0; j <= tape->n; j++)
        if (maker[tape->outputs[j]] >= 0) t->entries[maker[tape->outputs[j]]].is_looked_up = 1;
}

/* Move the steps that fill tables to their own program, and leave lookups where they are needed. */
static void divide_steps(lanes *s, const qf_tables *t)
{
    const entry *e = t->entries + t->input_count + s->machine->tape->prelude_end;
    step *kept = s->for_blocks.first;
    for (const step *next = kept; next < s->for_blocks.end; next++, e++) {
        step own = *next;
        if (e->group < 0 || !t->groups[e->group].is_used) {
            *kept++ = own;
            continue;
        }
        const group *values = t->groups + e->group;
        if (e->is_looked_up) *kept++ = (step){.out = own.out, .a = &e->table, .index = values->index};
        const operand **in[3] = {&own.a, &own.b, &own.c};
        for (int k = 0; k < 3; k++)
            if (e->sources[k] >= 0) *in[k] = &t->entries[e->sources[k]].table;
        own.out = e->table.data, own.length = values->count * WIDTH;
        *s->for_tables.end++ = own;
    }
    s->for_blocks.end = kept;
}

void ISA(plan_tables)(lanes *s, void *memory)
{
    const qf_tape *tape = s->machine->tape;
    const qf_batch *b = s->batch;
    if (!is_eligible(tape)) return;
    const int inputs = tape->input_count, count = inputs + tape->code_end;
    vec *room = aligned(memory);
    qf_tables *t = (qf_tables *)(room + (size_t)count * MOST_VALUES);
    *t = (qf_tables){.input_count = inputs, .entries = (entry *)(t + 1)};
    int *maker = (int *)(t->entries + count);
    unsigned char *index = (unsigned char *)(maker + slot_count(tape));
    for (int k = 0; k < inputs; k++, room += MOST_VALUES, index += b->m) {
        int values = b->inputs[k].stride ? 0 : find_values(b->inputs[k].data, b->m, index, room);
        int first = 0;
        t->groups[k] = (group){values, 0, index};
        while (values && (t->groups[first].count != values
                          || __builtin_memcmp(t->groups[first].index, index, b->m)))
            first++;
        t->entries[k] = (entry){values ? first : MIXED, {-1, -1, -1}, 0, {(double *)room, WIDTH}};
    }
    find_groups(t, tape, maker);

    int saved[MOST_INPUTS] = {0};
    for (int i = tape->prelude_end; i < tape->code_end; i++) {
        entry *e = t->entries + inputs + i;
        if (e->group < 0) continue;
        e->table = (operand){(double *)room, WIDTH};
        room += t->groups[e->group].count;
        saved[e->group] += price(tape->code[i].op) - 2 * e->is_looked_up;
    }
    for (int k = 0; k < inputs; k++) t->groups[k].is_used = saved[k] > 0;
    divide_steps(s, t);
}
