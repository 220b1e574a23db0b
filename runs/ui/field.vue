<template>
  <v-text-field v-model="draft" :label="label" :disabled="disabled" @blur="send" @keyup.enter="send" />
</template>

<script>
module.exports = {
  data: () => ({ draft: "" }),
  watch: {
    text: { immediate: true, handler(text) { this.draft = text; } },
  },
  methods: {
    send() {
      if (this.draft !== this.text) this.enter(this.draft);
    },
  },
};
</script>
