<template>
  <v-text-field v-model="draft" :label="label" :disabled="disabled" @blur="send" @keyup.enter="send" />
</template>

<script>
module.exports = {
  data: () => ({ draft: "", known: "", sent: [] }),
  watch: {
    text: {
      immediate: true,
      handler(text) {
        // An echo of what was entered earlier must not undo what has been typed since.
        const echoed = this.sent.indexOf(text) + 1;
        this.sent = echoed ? this.sent.slice(echoed) : [];
        if (!echoed) this.draft = this.known = text;
      },
    },
  },
  methods: {
    send() {
      if (this.draft === this.known) return;
      this.sent.push((this.known = this.draft));
      this.enter(this.draft);
    },
  },
};
</script>
